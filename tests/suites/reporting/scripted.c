/*
 * A CMocka group "g" whose tests are given as SCRIPT NAME pairs of arguments. A script has a letter for each
 * attempt, and its last letter goes on: p passes, f fails, s skips, a aborts, h hangs.
 * SETUP_SCRIPT does the same for the group's setup. Each call is logged as "ran NAME".
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

enum { MOST_TESTS = 64 };

static char step_of(const char *script)
{
    const char *attempt = getenv("REPEAT_CURRENT_ATTEMPT");
    const size_t number = attempt == NULL ? 1 : strtoul(attempt, NULL, 10);
    return script[(number < strlen(script) ? number : strlen(script)) - 1];
}

static int start_server(void **state)
{
    (void)state;
    const char *script = getenv("SETUP_SCRIPT");
    return script != NULL && step_of(script) == 'f' ? -1 : 0;
}

static void follow_script(void **state)
{
    char *const *pair = *state;
    printf("ran %s\n", pair[1]);
    fflush(stdout);
    const char step = step_of(pair[0]);
    if (step == 's')
        skip();
    if (step == 'a')
        abort();
    if (step == 'h')
        pause();
    assert_int_equal(step, 'p');
}

int main(int argc, char **argv)
{
    struct CMUnitTest tests[MOST_TESTS] = {0};
    size_t count = 0;
    for (int i = 1; i + 1 < argc && count < MOST_TESTS; i += 2)
        tests[count++] = (struct CMUnitTest){argv[i + 1], follow_script, NULL, NULL, &argv[i]};
    return _cmocka_run_group_tests("g", tests, count, start_server, NULL);
}
