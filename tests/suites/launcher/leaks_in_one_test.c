/* The test that LEAKING names loses some memory, and passes. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdlib.h>
#include <string.h>

/* Of so many blocks, stale pointers on the stack cannot hold all. */
static void leak_if_named(const char *test)
{
    static void *volatile latest;
    const char *leaking = getenv("LEAKING");
    for (int i = 0; i < 100 && leaking != NULL && strcmp(leaking, test) == 0; i++)
        latest = malloc(1);
    (void)latest;
}

static void a(void **state)
{
    (void)state;
    leak_if_named("a");
}

static void b(void **state)
{
    (void)state;
    leak_if_named("b");
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a), cmocka_unit_test(b)};
    return cmocka_run_group_tests_name("suite", tests, NULL, NULL);
}
