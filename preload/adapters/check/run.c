#include "preload/adapters/check/run.h"

#include "preload/adapters/check/logs.h"
#include "preload/adapters/check/script.h"
#include "preload/adapters/check/slot.h"
#include "preload/base/keep_errno.h"
#include "preload/runner/adapter.h"

#include <signal.h>
#include <unistd.h>

enum { FIRST_GATE, SLOT, SECOND_GATE, CASE_COUNT };

/* Static, so that a leak checker finds the runner's own list of suites while we hold it. */
static struct {
    SRunner *runner;
    Selection selection;
    List *own_suites; /* NULL once the runner has them back */
    List suites;
    void *suite_items[1];
    Suite suite;
    List cases;
    void *case_items[CASE_COUNT];
    TCase gate;
    List nothing;
    List gate_fixtures;
    void *gate_fixture_items[1];
    Fixture gate_fixture;
    struct sigaction programs_actions[2]; /* for SIGINT and SIGTERM */
    void (*checks_handler)(int signal);
    void (*programs_alarm_handler)(int signal);
    void (*checks_timer)(int signal);
    sigset_t mask;
} shadow;

/*
 * Check answers these by signalling its whole process group, which holds make and the user's shell too;
 * before its first fork, SIGINT even becomes SIGKILL. The supervisor ends the test's process in any case.
 */
static void on_ending(int signal)
{
    /* Asked anew each time, as a retry may lead a group of its own. */
    const pid_t runners_group = getpgid(runner_process());
    const bool is_in_test_group = runners_group > 0 && getpgrp() != runners_group;
    if (is_in_test_group) {
        shadow.checks_handler(signal);
        return;
    }
    sigaction(signal, &shadow.programs_actions[signal == SIGTERM], NULL);
    raise(signal);
}

static void take_over(int signal)
{
    struct sigaction action;
    sigaction(signal, NULL, &action);
    if (runner_supervision() != SUPERVISED ||
        action.sa_handler == shadow.programs_actions[signal == SIGTERM].sa_handler)
        return;
    shadow.checks_handler = action.sa_handler;
    sigaction(signal, &(struct sigaction){.sa_handler = on_ending}, NULL);
}

static void on_timeout(int signal)
{
    step_child_hangs();
    shadow.checks_timer(signal);
}

/* Check kills a test that is overdue, so its stack is asked for first. Check takes the handler away again. */
static void watch_timeouts(void)
{
    struct sigaction action;
    sigaction(SIGALRM, NULL, &action);
    if (runner_supervision() != SUPERVISED || action.sa_handler == shadow.programs_alarm_handler)
        return;
    shadow.checks_timer = action.sa_handler;
    action.sa_handler = on_timeout;
    sigaction(SIGALRM, &action, NULL);
}

static void begin(void)
{
    /* The runner has the list in hand by now, and some fixtures free the runner in the test's process. */
    shadow.runner->suites = shadow.own_suites;
    shadow.own_suites = NULL;
    take_over(SIGINT);
    take_over(SIGTERM);
    watch_timeouts();
    sigprocmask(SIG_SETMASK, &shadow.mask, NULL);
    logs_take();
    script_begin(shadow.runner, &shadow.selection);
}

static void at_gate(void)
{
    KEEP_ERRNO;
    if (shadow.own_suites != NULL)
        begin();
    const bool has_filled_slot = script_go_on();
    shadow.cases.cursor = has_filled_slot ? FIRST_GATE : SECOND_GATE;
    if (!has_filled_slot)
        logs_give_back();
}

static const TCase *first_case(const Suite **first_suite)
{
    const List *suites = shadow.runner->suites;
    for (unsigned i = 0; i < suites->count; i++) {
        const Suite *suite = suites->items[i];
        if (!selection_starts(&shadow.selection, suite))
            continue;
        if (*first_suite == NULL)
            *first_suite = suite;
        for (unsigned j = 0; j < suite->cases->count; j++) {
            if (selection_holds(&shadow.selection, suite->cases->items[j]))
                return suite->cases->items[j];
        }
    }
    return NULL;
}

/* The real runner applies its filters to these too, so they borrow names and tags that pass. */
static void build_shadow(const Suite *suite, const TCase *tcase)
{
    shadow.nothing = list_over(NULL, 0);
    shadow.gate_fixture = (Fixture){.function = at_gate};
    shadow.gate_fixture_items[0] = &shadow.gate_fixture;
    shadow.gate_fixtures = list_over(shadow.gate_fixture_items, 1);
    shadow.gate = (TCase){.name = tcase->name,
                          .tests = &shadow.nothing,
                          .unchecked_setups = &shadow.nothing,
                          .unchecked_teardowns = &shadow.gate_fixtures,
                          .checked_setups = &shadow.nothing,
                          .checked_teardowns = &shadow.nothing,
                          .tags = layout_has_tags() ? tcase->tags : NULL};
    shadow.case_items[FIRST_GATE] = shadow.case_items[SECOND_GATE] = &shadow.gate;
    shadow.case_items[SLOT] = slot_prepare(shadow.runner, &shadow.gate);
    shadow.cases = list_over(shadow.case_items, CASE_COUNT);
    shadow.suite = (Suite){suite->name, &shadow.cases};
    shadow.suite_items[0] = &shadow.suite;
    shadow.suites = list_over(shadow.suite_items, 1);
    shadow.own_suites = shadow.runner->suites;
    shadow.runner->suites = &shadow.suites;
}

void run_prepare(SRunner *runner, Selection selection)
{
    shadow.runner = NULL;
    if (!layout_is_sound(runner)) {
        runner_warn("this Check keeps its tests in a way that the library does not know, so they run "
                    "unchanged; set REPEAT_SCOPE=process");
        return;
    }
    shadow.runner = runner;
    shadow.selection = selection_in_force(selection);
    sigaction(SIGINT, NULL, &shadow.programs_actions[0]);
    sigaction(SIGTERM, NULL, &shadow.programs_actions[1]);
    struct sigaction alarm;
    sigaction(SIGALRM, NULL, &alarm);
    shadow.programs_alarm_handler = alarm.sa_handler;
    logs_name_files(runner);
    const Suite *suite = NULL;
    const TCase *tcase = first_case(&suite);
    if (tcase == NULL)
        return;
    build_shadow(suite, tcase);
    /* Held back from before the runner sets its handlers until begin() has replaced them. */
    sigset_t endings;
    sigemptyset(&endings);
    sigaddset(&endings, SIGINT);
    sigaddset(&endings, SIGTERM);
    sigprocmask(SIG_BLOCK, &endings, &shadow.mask);
}

void run_finish(void)
{
    if (shadow.runner == NULL)
        return;
    logs_restore_names();
    if (shadow.own_suites != NULL) {
        shadow.runner->suites = shadow.own_suites;
        sigprocmask(SIG_SETMASK, &shadow.mask, NULL);
    }
    shadow.own_suites = NULL;
    shadow.runner = NULL;
}
