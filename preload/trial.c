/* Takes the place of a framework for the trials of `repeat-inspect doctor`: one suite with one test. */
#include "preload/contract/trial.h"

#include "preload/hooking/own_libc.h"
#include "preload/runner/adapter.h"
#include "preload/runner/exit_watch.h"
#include "preload/start.h"

static const Framework framework = {.name = "trial", .word = "trial", .capabilities = CAN_DO_ALL};
static bool is_shown_to_pass;

static TestOutcome run_test(const LoopStep *step, Code *fixture)
{
    (void)fixture;
    step_begin(step->owner, step->test, NULL, NULL);
    return (TestOutcome){.result = ((bool (*)(void))step->test->function)() ? RESULT_PASSED : RESULT_FAILURE};
}

static void publish(const PlanTest *test, const TestOutcome *shown, bool is_replaced)
{
    (void)test;
    (void)is_replaced;
    is_shown_to_pass = shown->result == RESULT_PASSED;
}

INTERPOSED bool librepeat_run_trial(char **arguments, bool (*test)(void))
{
    static const LoopAdapter adapter = {.run_test = run_test, .publish = publish};
    own_libc_bind();
    start_run(&(Launch){.arguments = arguments,
                        .library = module_own()->l_name,
                        .framework = framework.word,
                        .follow_exits = exit_watch_hook_sudden_exits},
              true);
    if (!runner_enter())
        return false;
    PlanSuite suite = {.name = "trial", .case_count = 1};
    suite.cases = arena_alloc(&suite.arena, 1, sizeof *suite.cases);
    *suite.cases = (PlanCase){.tests = arena_alloc(&suite.arena, 1, sizeof(PlanTest)), .test_count = 1};
    *suite.cases->tests = (PlanTest){.name = "test", .function = (Code)test};
    plan_suite(&suite, &framework);
    loop_begin(&suite, &adapter);
    while (loop_step()->action != LOOP_DONE)
        loop_run_step();
    const bool is_green = is_shown_to_pass && !loop_state().is_red;
    runner_leave();
    return is_green;
}
