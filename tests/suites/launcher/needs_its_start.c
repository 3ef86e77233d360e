/* Passes only with its argument, its variable and its folder. With -DBROKEN it fails, and says a lot. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <repeat.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *argument;

static void as_wanted(void **state)
{
    (void)state;
#ifdef BROKEN
    char words[7000] = "";
    assert_string_equal(memset(words, 'x', sizeof words - 1), "");
#endif
    assert_string_equal(argument, "argument");
    assert_non_null(getenv("WANTED"));
    assert_int_equal(access("is_here", F_OK), 0);
    assert_false(getenv("FAILS_FIRST") != NULL && repeat_current_attempt() == 1);
}

int main(int argc, char **argv)
{
    argument = argc > 1 ? argv[1] : "";
    const struct CMUnitTest tests[] = {cmocka_unit_test(as_wanted)};
    return cmocka_run_group_tests_name("start", tests, NULL, NULL);
}
