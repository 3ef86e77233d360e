/* With suite fixtures this uses run_group_tests(), which knows no test fixtures; without them, run_tests().
 */
#include "script.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

#define STEP(name)                                  \
    static void name(void **state)                  \
    {                                               \
        (void)state;                                \
        if (script_call(#name) == DO_FAIL)          \
            fail_msg("%s was told to fail", #name); \
    }

STEP(suite_setup)
STEP(suite_teardown)
STEP(test_setup)
STEP(test_teardown)
STEP(a)
STEP(b)

int main(void)
{
    static ScriptCase cases[MOST_CASES];
    script_begin(cases, "tests:a,b");
    const UnitTest group[] = {group_test_setup(suite_setup), unit_test(a), unit_test(b),
                              group_test_teardown(suite_teardown)};
    const UnitTest tests[] = {unit_test_setup_teardown(a, test_setup, test_teardown),
                              unit_test_setup_teardown(b, test_setup, test_teardown)};
    return script_end(script_has('S') ? run_group_tests(group) : run_tests(tests));
}
