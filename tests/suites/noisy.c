/* A failing test with a name and an output that JSON cannot hold as they are. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

enum { LINES = 128 * 1024 };

static void shouts(void **state)
{
    (void)state;
    static const char start[] = "start \xff\xc3 \0\x1b\"\xc3\xa9\n";
    fwrite(start, 1, sizeof start - 1, stdout);
    for (int i = 0; i < LINES; i++)
        printf("%063d\n", i);
    puts("the end");
    fail();
}

int main(void)
{
    const struct CMUnitTest tests[] = {{.name = "odd \"\xff\x01\\ name", .test_func = shouts}};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
