/* Prints each step that runs. `charge` fails in its first attempt. */
#include "repeat.h"

#include <check.h>
#include <stdio.h>

static void show(const char *step)
{
    printf("%s ", step);
    fflush(stdout);
}

static void connect_to_bank(void)
{
    show("(connect)");
}

START_TEST(add)
{
    show("add");
}
END_TEST

START_TEST(quote)
{
    show("quote");
}
END_TEST

START_TEST(charge)
{
    show("charge");
    ck_assert_msg(repeat_current_attempt() > 1, "the bank is busy");
}
END_TEST

int main(void)
{
    show("main");
    TCase *cart = tcase_create("cart");
    tcase_add_test(cart, add);
    TCase *payment = tcase_create("payment");
    tcase_add_unchecked_fixture(payment, connect_to_bank, NULL);
    tcase_add_test(payment, quote);
    tcase_add_test(payment, charge);
    Suite *shop = suite_create("shop");
    suite_add_tcase(shop, cart);
    suite_add_tcase(shop, payment);

    SRunner *runner = srunner_create(shop);
    srunner_run_all(runner, CK_SILENT);
    const int failures = srunner_ntests_failed(runner);
    srunner_free(runner);
    puts(failures == 0 ? "ok" : "FAILED");
    return failures == 0 ? 0 : 1;
}
