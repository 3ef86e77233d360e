#include "inspect/diagnose/reproduction.h"

#include "inspect/diagnose/causes/culprits.h"
#include "inspect/diagnose/process_setup.h"
#include "preload/contract/invocation.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <limits.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The command in the making. */
typedef struct Reproduction {
    Arena arena;
    CommandPrefix prefix;
} Reproduction;

static void add_variable(Reproduction *command, const char *name, const char *value)
{
    words_printf(&command->arena, &command->prefix.variables, "%s=%s", name, value);
}

static void add_wrapper(Reproduction *command, const char *const *words)
{
    for (; *words != NULL; words++)
        words_add(&command->arena, &command->prefix.wrapper, *words);
}

#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})

static bool matches_any(const char *name, const char *const *globs)
{
    while (*globs != NULL && fnmatch(*globs, name, 0) != 0)
        globs++;
    return *globs != NULL;
}

static bool is_needed(const Runner *runner, const Diagnosis *diagnosis, const char *name)
{
    /* These are read before the trace starts. */
    static const char *const read_early[] = {
        "LD_LIBRARY_PATH", "LD_PRELOAD", "*SAN_OPTIONS", "MALLOC_*", "GLIBC_TUNABLES", "G_*", NULL};
    static const char *const in_every_shell[] = {"TMPDIR", "PATH", "HOME",  "PWD",
                                                 "TERM",   "USER", "SHELL", NULL};
    static const char *const ours[] = {"REPEAT_*", "LIBREPEAT_*", NULL};
    if (matches_any(name, ours) || conditions_get(&diagnosis->failing->failing_conditions, name) != NULL)
        return false;
    VECTOR_EACH (kept, &runner->request.kept_variables) {
        if (fnmatch(*kept, name, 0) == 0)
            return true;
    }
    if (matches_any(name, in_every_shell))
        return false;
    VECTOR_EACH (entry, &diagnosis->trace) {
        if (entry->kind == TRACE_VARIABLE && strcmp(entry->name, name) == 0)
            return true;
    }
    return matches_any(name, read_early);
}

/* With the folder and the variables that the test had, so that the command works in any shell. */
static RedactedInvocation original_invocation(Arena *arena, const Runner *runner, const Diagnosis *diagnosis)
{
    char folder[PATH_MAX];
    Invocation invocation = {.folder = arena_string(arena, getcwd(folder, sizeof folder)),
                             .command = words_of(arena, runner->request.command)};
    for (char **entry = environ; *entry != NULL; entry++) {
        if (is_needed(runner, diagnosis, arena_copy(arena, *entry, strcspn(*entry, "="))))
            words_add(arena, &invocation.environment, *entry);
    }
    return invocation_redact(arena, &invocation);
}

static void add_selection(Reproduction *command, const char *name, const Conditions *conditions,
                          const char *target)
{
    Text selection = {0};
    conditions_add_selection(&selection, conditions, target);
    add_variable(command, name, text_string(&selection));
    text_release(&selection);
}

static bool fails_at_once(const Diagnosis *diagnosis)
{
    const Experiment *failing = diagnosis->failing;
    const bool is_left_to_chance = diagnosis->cause == CAUSE_TIMING ? diagnosis->place.function == NULL
                                                                    : diagnosis->cause == CAUSE_RANDOM &&
                                                                          failing->conditions.clock_at == 0;
    return count_all_failed(failing->count) && failing->count.runs > 1 && !is_left_to_chance;
}

static void add_repetition(Reproduction *command, const Runner *runner, const Diagnosis *diagnosis)
{
    const Conditions *conditions = &diagnosis->failing->failing_conditions;
    const bool follows_chance = diagnosis->experiments[AFTER_A_FAILURE].count.runs > 0;
    if (conditions->repetition == TWICE_IN_ONE_PROCESS) {
        add_variable(command, "REPEAT_UNTIL", "fail");
        add_variable(command, "REPEAT_ISOLATION", "none");
    } else if (conditions->repetition == TWICE_AFTER_ONE_SETUP) {
        add_variable(command, "REPEAT_UNTIL", "fail");
        add_variable(command, "REPEAT_SCOPE", "test");
    } else if (conditions->repetition == TWO_RUNS_IN_A_ROW) {
        add_variable(command, "REPEAT_UNTIL", "fail");
        add_variable(command, "REPEAT_ISOLATION", "exec");
    } else if (conditions->repetition == TWO_RUNS_AT_ONCE) {
        add_variable(command, "REPEAT_UNTIL", "fail");
        add_variable(command, "REPEAT_DURATION", "5s");
    } else if (diagnosis->cause == CAUSE_NOT_REPEATABLE && !follows_chance) {
        add_variable(command, "REPEAT_UNTIL", "fail");
    } else if (fails_at_once(diagnosis)) {
        add_variable(command, "REPEAT_ATTEMPTS", "1");
    } else {
        add_variable(command, "REPEAT_UNTIL", "fail");
        add_variable(command, "REPEAT_DURATION", "1m");
        /* As in the experiment, each attempt gets new addresses and runs main() again. */
        if (conditions->repetition == ONCE)
            add_variable(command, "REPEAT_ISOLATION", "exec");
        /* Or each earlier suite would get its minute too. */
        if (conditions_have_other_tests(conditions))
            add_selection(command, "REPEAT_MATCH", &(Conditions){0}, runner->target);
    }
}

static void add_settings(Reproduction *command, const Runner *runner, const Diagnosis *diagnosis)
{
    const Experiment *failing = diagnosis->failing;
    const Conditions *conditions = &failing->failing_conditions;
    if (!conditions->runs_everything && conditions->other_tests.count <= MOST_CULPRITS)
        add_selection(command, "REPEAT_ONLY", conditions, runner->target);
    add_repetition(command, runner, diagnosis);
    if (conditions->chaos != NULL)
        add_variable(command, "REPEAT_CHAOS", conditions->chaos);
    if (conditions->clock_at != 0)
        add_variable(command, VARIABLE_CLOCK_AT,
                     arena_printf(&command->arena, "%jd", (intmax_t)conditions->clock_at));
    if (conditions->shuffles)
        add_variable(command, "REPEAT_SHUFFLE", "1");
    if (conditions_use_seed(conditions))
        add_variable(command, "REPEAT_SEED", arena_printf(&command->arena, "%" PRIu64, conditions->seed));
    const bool timed_out = failing->symptom.result != NULL && strcmp(failing->symptom.result, "timeout") == 0;
    if (timed_out && conditions->repetition != TWICE_IN_ONE_PROCESS)
        add_variable(command, "REPEAT_TIMEOUT",
                     arena_printf(&command->arena, "%" PRId64 "ms",
                                  (runner->timeout + MILLISECOND - 1) / MILLISECOND));
}

/* Programs that set something up and then run the rest of the line. */
static void add_wrappers(Reproduction *command, const Conditions *conditions)
{
    Arena *arena = &command->arena;
    const char *ordinary = arena_printf(arena, "%d", ORDINARY_USER_ID);
    if (conditions->processors == ONE_PROCESSOR_ONLY)
        add_wrapper(command, WORDS("taskset", "-c", arena_printf(arena, "%d", sched_getcpu())));
    if (conditions->user == USER_ORDINARY)
        add_wrapper(command, WORDS("unshare", "--map-user", ordinary, "--map-group", ordinary));
    if (conditions->user == USER_ROOT)
        add_wrapper(command, WORDS("unshare", "--map-root-user"));
    if (conditions->user == USER_ROOT_WITHOUT_PRIVILEGES)
        add_wrapper(command, WORDS("setpriv", "--securebits", "+noroot"));
    if (conditions->umask != NULL)
        add_wrapper(command, WORDS("sh", "-c",
                                   arena_printf(arena, "umask %s && exec \"$@\"", conditions->umask), "sh"));
    if (conditions->repetition == TWO_RUNS_AT_ONCE)
        add_wrapper(command, WORDS("sh", "-c", "\"$@\" & \"$@\"; own=$?; wait $! && exit $own", "sh"));
}

void reproduction_add_command(Text *line, const Runner *runner, const Diagnosis *diagnosis)
{
    const Conditions *conditions = &diagnosis->failing->failing_conditions;
    Reproduction command = {0};
    for (const Variable *variable = conditions->variables; variable->name != NULL; variable++)
        add_variable(&command, variable->name, variable->value);
    add_settings(&command, runner, diagnosis);
    workspace_preload_in_command(&runner->workspace, &command.arena, &command.prefix);
    add_wrappers(&command, conditions);
    const RedactedInvocation invocation = original_invocation(&command.arena, runner, diagnosis);
    invocation_add_command(line, &invocation, &command.prefix);
    arena_release(&command.arena);
}
