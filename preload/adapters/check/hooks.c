/* The functions of Check that we stand in for. */
#include "preload/adapters/check/logs.h"
#include "preload/adapters/check/run.h"
#include "preload/adapters/check/selection.h"
#include "preload/adapters/check/slot.h"
#include "preload/base/keep_errno.h"
#include "preload/runner/adapter.h"

#define CHECK(function, index) ORIGINAL(function, &adapter, index)

static Adapter adapter;

INTERPOSED void srunner_run_all(SRunner *runner, int print_mode);
INTERPOSED void srunner_run(SRunner *runner, const char *suite, const char *tcase, int print_mode);
INTERPOSED void srunner_run_tagged(SRunner *runner, const char *suite, const char *tcase,
                                   const char *include_tags, const char *exclude_tags, int print_mode);
INTERPOSED void tcase_add_checked_fixture(TCase *tcase, Code setup, Code teardown);
INTERPOSED void tcase_add_unchecked_fixture(TCase *tcase, Code setup, Code teardown);
INTERPOSED void check_waitpid_and_exit(pid_t child);

/* These call one another, and only the first gets in. */
static bool enter(SRunner *runner, Selection selection)
{
    KEEP_ERRNO;
    if (runner == NULL || !adapter.is_hooked || !runner_enter())
        return false;
    run_prepare(runner, selection);
    return true;
}

static void leave(bool has_entered)
{
    KEEP_ERRNO;
    if (!has_entered)
        return;
    run_finish();
    runner_leave();
}

void srunner_run_all(SRunner *runner, int print_mode)
{
    __auto_type original = CHECK(srunner_run_all, CHECK_RUN_ALL);
    const bool has_entered = enter(runner, (Selection){0});
    original(runner, print_mode);
    leave(has_entered);
}

void srunner_run(SRunner *runner, const char *suite, const char *tcase, int print_mode)
{
    __auto_type original = CHECK(srunner_run, CHECK_RUN);
    const bool has_entered = enter(runner, (Selection){.suite = suite, .tcase = tcase});
    original(runner, suite, tcase, print_mode);
    leave(has_entered);
}

void srunner_run_tagged(SRunner *runner, const char *suite, const char *tcase, const char *include_tags,
                        const char *exclude_tags, int print_mode)
{
    __auto_type original = CHECK(srunner_run_tagged, CHECK_RUN_TAGGED);
    const bool has_entered = enter(runner, (Selection){suite, tcase, include_tags, exclude_tags});
    original(runner, suite, tcase, include_tags, exclude_tags, print_mode);
    leave(has_entered);
}

void tcase_add_checked_fixture(TCase *tcase, Code setup, Code teardown)
{
    CHECK(tcase_add_checked_fixture, CHECK_ADD_CHECKED)(tcase, setup, teardown);
    if (adapter.is_hooked && setup != NULL)
        pairs_note(tcase->checked_setups, tcase->checked_teardowns);
}

void tcase_add_unchecked_fixture(TCase *tcase, Code setup, Code teardown)
{
    CHECK(tcase_add_unchecked_fixture, CHECK_ADD_UNCHECKED)(tcase, setup, teardown);
    if (adapter.is_hooked && setup != NULL)
        pairs_note(tcase->unchecked_setups, tcase->unchecked_teardowns);
}

void check_waitpid_and_exit(pid_t child)
{
    slot_note_proper_exit();
    CHECK(check_waitpid_and_exit, CHECK_WAIT_AND_EXIT)(child);
}

OWN_NAME(check_waitpid_and_exit);
OWN_NAME(srunner_run_all);
OWN_NAME(srunner_run);
OWN_NAME(srunner_run_tagged);
OWN_NAME(tcase_add_checked_fixture);
OWN_NAME(tcase_add_unchecked_fixture);

Symbol check_symbols[CHECK_SYMBOL_COUNT] = {
    [CHECK_RUN_ALL] = HOOK(srunner_run_all),
    [CHECK_RUN] = HOOK(srunner_run),
    [CHECK_RUN_TAGGED] = HOOK(srunner_run_tagged),
    [CHECK_ADD_CHECKED] = HOOK(tcase_add_checked_fixture),
    [CHECK_ADD_UNCHECKED] = HOOK(tcase_add_unchecked_fixture),
    [CHECK_WAIT_AND_EXIT] = HOOK(check_waitpid_and_exit),
    [CHECK_ASSERT_FAILED] = {.marks_failure = true},
};

static Adapter adapter = {
    .framework = &check_framework,
    .symbols = check_symbols,
    .prepare = layout_prepare,
    .foresee_reports = logs_foresee_stdout,
};
ADAPTER(adapter);
