/* The wrappers of one test and its fixtures. Any call of the user's code may leave them by longjmp. */
#include "preload/adapters/cmocka/pass.h"

#include "preload/runner/adapter.h"

static TestState *state_behind(void **state)
{
    return (TestState *)(void *)((char *)state - offsetof(TestState, state));
}

static const CMUnitTest *native(const Running *running)
{
    return running->test->native;
}

static StoredOutcome **result_slot(const Pass *pass)
{
    return &pass->group->results[pass->running.test - pass->group->owner->tests];
}

static void leave_result(const Pass *pass, const TestOutcome *outcome)
{
    if (pass->outer == NULL)
        return;
    StoredOutcome **slot = result_slot(pass);
    if (*slot == NULL)
        *slot = arena_alloc(&pass->group->suite.arena, 1, sizeof **slot);
    outcome_store(*slot, outcome);
}

/* CMocka 1 writes a skip in TAP as "not ok", which drivers take for a failure. */
static Status status_of_skip(const PlanTest *test)
{
    return test->why_muted != NULL && !cmocka_is_version_2() && (format_in_force() & FORMAT_TAP) != 0
               ? STATUS_PASS
               : STATUS_SKIP;
}

static void show(const Running *running, const TestOutcome *outcome)
{
    TestState *state = running->state;
    const bool is_bad = result_is_bad(outcome->result);
    if (is_bad && state->status != STATUS_FAIL)
        message_give(outcome);
    state->status = is_bad                              ? STATUS_FAIL
                    : outcome->result == RESULT_SKIPPED ? status_of_skip(running->test)
                                                        : STATUS_PASS;
    state->seconds = (double)outcome->duration / (double)SECOND;
}

static void report(Pass *pass)
{
    Running *running = &pass->running;
    running->is_reported = true;
    if (running->handling == HANDLING_SHOW)
        return;
    loop_end_test(&running->actual.outcome, running->fixture);
    /* A unit ends here, before CMocka shows the result. One that runs in place ends after its inner pass. */
    if (pass->outer == NULL || running->test->unit == NULL)
        loop_step();
}

/* A fixture has failed. CMocka has shown that, and the test's own failure still comes first. */
static void note_error(Pass *pass)
{
    Running *running = &pass->running;
    if (!result_is_bad(running->actual.outcome.result)) {
        message_take(&running->actual, RESULT_ERROR);
        running->fixture = (Code)(running->has_set_up ? native(running)->teardown : native(running)->setup);
    }
    TestOutcome shown;
    if (loop_resolve_test(&running->actual.outcome, &shown) && !result_is_bad(shown.result))
        pass->group->miscount++;
    running->has_other_message = outcome_is_other_failure(&running->actual.outcome, &shown);
    leave_result(pass, &shown);
}

void finish_test(Pass *pass)
{
    Running *running = &pass->running;
    if (running->test == NULL)
        return;
    const Status status = running->state->status;
    pass->flags.has_seen_failure |= status == STATUS_ERROR;
    if (running->is_tearing_down) {
        message_take(&running->actual, status == STATUS_ERROR ? RESULT_ERROR : RESULT_PASSED);
        if (status == STATUS_ERROR)
            leave_result(pass, &running->actual.outcome);
        loop_report(&running->actual.outcome, NULL);
        loop_step();
    } else if (!running->is_reported) {
        if (status == STATUS_ERROR)
            note_error(pass);
        report(pass);
    }
    if (running->has_other_message)
        message_replace(running->state, loop_state().shown);
    running->test = NULL;
}

static void begin_attempt(Running *running)
{
    running->handling = loop_step()->action == LOOP_SKIP_TEST ? HANDLING_PASS_OVER : HANDLING_RUN;
    message_clear();
}

static Running *begin_test(Pass *pass, TestState *state)
{
    finish_test(pass);
    if (state->test < pass->entries || state->test >= pass->entries + pass->count)
        runner_give_up(
            "this CMocka keeps its tests in a way that the library does not know; set REPEAT_SCOPE=process");
    const PlanTest *test = pass->order[state->test - pass->entries];
    Running *running = &pass->running;
    running->test = test;
    running->state = state;
    running->fixture = NULL;
    running->has_set_up = running->is_reported = running->has_other_message = running->is_tearing_down =
        false;
    running->actual.outcome = (TestOutcome){.result = RESULT_SKIPPED};
    pass->flags.has_begun_a_test = true;

    loop_seek(test);
    begin_attempt(running);
    if (pass->flags.only_shows)
        running->handling = HANDLING_SHOW;
    else if (pass->outer == NULL && test->unit != NULL && test->unit->in_place)
        running->handling = HANDLING_DELEGATE;
    return running;
}

static int on_setup(void **state)
{
    const Running *running = begin_test(current_pass, state_behind(state));
    if (running->handling != HANDLING_RUN)
        return 0;
    step_begin(current_pass->group->owner, running->test, (Code)native(running)->setup, NULL);
    step_prepare_stack();
    return native(running)->setup(state);
}

static void keep_setup(Pass *pass, void **state)
{
    Running *running = &pass->running;
    loop_report(&(TestOutcome){.result = RESULT_PASSED}, NULL);
    begin_attempt(running);
    if (loop_state().keeps_setups && running->test->unit->in_place) {
        pass_delegate(pass, running->test, state, true);
        running->handling = HANDLING_SHOW;
    }
}

static void on_test(void **state)
{
    Pass *pass = current_pass;
    Running *running = &pass->running;
    if (running->test == NULL || running->state != state_behind(state))
        begin_test(pass, state_behind(state));
    running->has_set_up = true;
    /* Our teardown must not make CMocka look for the setup's blocks, as it would not without one. */
    if (native(running)->teardown == NULL)
        running->state->check_point = NULL;

    if (running->handling == HANDLING_DELEGATE) {
        pass_delegate(pass, running->test, state, false);
        running->handling = HANDLING_SHOW;
    } else if (running->handling == HANDLING_RUN && loop_step()->action == LOOP_SETUP) {
        keep_setup(pass, state);
    }
    running->started = clock_now();
    if (running->handling == HANDLING_RUN && native(running)->function != NULL) {
        step_begin(pass->group->owner, running->test, NULL, NULL);
        step_prepare_stack();
        native(running)->function(state);
    }
}

static int call_teardown(const Pass *pass, void **state)
{
    const Running *running = &pass->running;
    message_clear();
    step_begin(pass->group->owner, running->test, (Code)native(running)->teardown, NULL);
    if (!running->is_reported && result_is_bad(running->actual.outcome.result))
        step_note_message(running->actual.outcome.message, true);
    step_prepare_stack();
    return native(running)->teardown(state);
}

static void take_result(Running *running)
{
    /* After a skip() in a fixture, CMocka 1.1 takes the next failure for a skip, even in a later attempt. */
    if (running->state->status == STATUS_SKIP && has_uncounted_runs && message_tells_of_failure())
        running->state->status = STATUS_FAIL;
    const Status status = running->state->status;
    running->actual.outcome.duration = clock_now() - running->started;
    /* CMocka's own clock has run on while this process was a snapshot. */
    running->state->seconds = (double)running->actual.outcome.duration / (double)SECOND;
    message_take(&running->actual, status == STATUS_PASS   ? RESULT_PASSED
                                   : status == STATUS_SKIP ? RESULT_SKIPPED
                                                           : RESULT_FAILURE);
}

static void show_result(Pass *pass)
{
    Running *running = &pass->running;
    if (running->handling == HANDLING_SHOW) {
        show(running, &(*result_slot(pass))->outcome);
        return;
    }
    TestOutcome shown = running->actual.outcome;
    if (loop_resolve_test(&running->actual.outcome, &shown) || running->handling != HANDLING_RUN)
        show(running, &shown);
    running->has_other_message = outcome_is_other_failure(&running->actual.outcome, &shown);
    leave_result(pass, &shown);
}

/* A test may fill in the entry of the one after it, which CMocka reads next. */
static void wrap_next_test(Pass *pass)
{
    const size_t next = (size_t)(pass->running.state->test - pass->entries) + 1;
    if (next < pass->count)
        pass->entries[next] = wrap_test(pass, pass->order[next]);
}

static int end_test(void **state)
{
    Pass *pass = current_pass;
    Running *running = &pass->running;
    const bool tears_down_now = native(running)->teardown != NULL && running->handling == HANDLING_RUN &&
                                loop_step()->skipped_teardowns == 0;
    if (pass->flags.skips_fixtures)
        *pass->flags.state = *state;
    if (running->handling == HANDLING_RUN)
        take_result(running);
    const int status = tears_down_now ? call_teardown(pass, state) : 0;
    if (status != 0)
        return status;
    show_result(pass);
    pass->flags.has_seen_failure |= running->state->status == STATUS_FAIL;
    /* CMocka may still fail the test for what its teardown leaked. */
    if (!tears_down_now || result_is_bad(running->actual.outcome.result))
        report(pass);
    running->is_tearing_down = running->test->unit != NULL && loop_state().keeps_setups &&
                               !pass->flags.skips_fixtures && loop_step()->action == LOOP_TEARDOWN;
    return running->is_tearing_down ? call_teardown(pass, state) : 0;
}

static int on_teardown(void **state)
{
    /* The teardown may not return. */
    wrap_next_test(current_pass);
    const int status = end_test(state);
    wrap_next_test(current_pass);
    return status;
}

CMUnitTest wrap_test(const Pass *pass, const PlanTest *test)
{
    const CMUnitTest *original = test->native;
    const bool inherits_state =
        pass->flags.state != NULL && (*pass->flags.state != NULL || pass->flags.skips_fixtures);
    return (CMUnitTest){.name = original->name,
                        .function = on_test,
                        .setup = original->setup != NULL && !pass->flags.skips_fixtures ? on_setup : NULL,
                        .teardown = on_teardown,
                        .initial_state = inherits_state ? *pass->flags.state : original->initial_state};
}
