#include "inspect/diagnose/reproduction.h"

#include "inspect/common/own_files.h"
#include "inspect/diagnose/culprits.h"
#include "preload/policy/pattern.h"

#include <inttypes.h>
#include <sched.h>
#include <string.h>

static void add_variable(Text *command, const char *name, const char *value)
{
    text_printf(command, "%s=", name);
    text_add_shell_word(command, value);
    text_add(command, " ");
}

static void add_selection(Text *command, const char *name, const Conditions *conditions, const char *target)
{
    Text selection = {0};
    conditions_add_selection(&selection, conditions, target);
    add_variable(command, name, text_string(&selection));
    text_release(&selection);
}

static void add_repetition(Text *command, const Runner *runner, const Diagnosis *diagnosis)
{
    const Experiment *failing = diagnosis->failing;
    const Conditions *conditions = &failing->conditions;
    if (conditions->repetition == TWICE_IN_ONE_PROCESS) {
        text_add(command, "REPEAT_UNTIL=fail REPEAT_ISOLATION=none ");
    } else if (diagnosis->cause == CAUSE_NOT_REPEATABLE) {
        text_add(command, "REPEAT_UNTIL=fail ");
    } else if (failing->count.failures == failing->count.runs && failing->count.runs > 1 &&
               diagnosis->cause != CAUSE_TIMING && diagnosis->cause != CAUSE_RANDOM) {
        text_add(command, "REPEAT_ATTEMPTS=1 ");
    } else {
        text_add(command, "REPEAT_UNTIL=fail REPEAT_DURATION=1m ");
        /* As in the experiment, each attempt gets new addresses and runs main() again. */
        if (conditions->repetition == ONCE)
            text_add(command, "REPEAT_ISOLATION=exec ");
        /* Or each earlier suite would get its minute too. */
        if (conditions->other_tests.count > 0 || conditions->runs_everything)
            add_selection(command, "REPEAT_MATCH", &(Conditions){0}, runner->target);
    }
}

static void add_launcher(Text *command, const Runner *runner)
{
    if (runner->has_other_preloads || !path_fits_preload(runner->library)) {
        Arena arena = {0};
        Text launcher = {0};
        const char *inspector = own_executable(&arena, &launcher);
        text_truncate(&launcher, 0);
        if (inspector != NULL)
            text_add_bytes(&launcher, inspector, (size_t)(path_base_name(inspector) - inspector));
        text_add(&launcher, "repeat-run");
        text_add_shell_word(command, text_string(&launcher));
        text_add(command, " -- ");
        text_release(&launcher);
        arena_release(&arena);
    } else {
        add_variable(command, "LD_PRELOAD", runner->library);
    }
}

void reproduction_add_command(Text *command, const Runner *runner, const Diagnosis *diagnosis)
{
    const Experiment *failing = diagnosis->failing;
    const Conditions *conditions = &failing->conditions;
    if (!conditions->runs_everything && conditions->other_tests.count <= MOST_CULPRITS)
        add_selection(command, "REPEAT_ONLY", conditions, runner->target);
    add_repetition(command, runner, diagnosis);
    if (conditions->chaos != NULL)
        add_variable(command, "REPEAT_CHAOS", conditions->chaos);
    if (conditions->shuffles)
        text_add(command, "REPEAT_SHUFFLE=1 ");
    if (conditions_use_seed(conditions))
        text_printf(command, "REPEAT_SEED=%" PRIu64 " ", failing->failing_seed);
    const bool timed_out = failing->symptom.result != NULL && strcmp(failing->symptom.result, "timeout") == 0;
    if (timed_out && conditions->repetition != TWICE_IN_ONE_PROCESS)
        text_printf(command, "REPEAT_TIMEOUT=%" PRId64 "ms ",
                    (runner->timeout + MILLISECOND - 1) / MILLISECOND);
    add_launcher(command, runner);
    if (conditions->has_one_processor)
        text_printf(command, "taskset -c %d ", sched_getcpu());
    for (char **word = runner->request.command; *word != NULL; word++) {
        text_add_shell_word(command, *word);
        text_add(command, word[1] != NULL ? " " : "");
    }
}
