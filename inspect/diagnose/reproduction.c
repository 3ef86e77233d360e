#include "inspect/diagnose/reproduction.h"

#include "inspect/diagnose/causes/culprits.h"
#include "inspect/diagnose/process_setup.h"
#include "inspect/lib/own_files.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <limits.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Bytes that a terminal must not get are left for printf to make. */
static void add_variable(Text *command, const char *name, const char *value)
{
    Text escaped = {0};
    bool is_printable = true;
    for (const char *at = value; *at != '\0';) {
        const size_t length = *at == '\\' ? 0 : printable_length(at, strlen(at));
        is_printable &= length > 0 || *at == '\\';
        if (length > 0)
            text_add_bytes(&escaped, at, length);
        else
            text_printf(&escaped, "\\0%03o", (unsigned char)*at);
        at += length > 0 ? length : 1;
    }
    text_printf(command, "%s=%s", name, is_printable ? "" : "\"$(printf %b ");
    text_add_shell_word(command, is_printable ? value : text_string(&escaped));
    text_add(command, is_printable ? " " : ")\" ");
    text_release(&escaped);
}

static bool matches_any(const char *name, const char *const *globs)
{
    while (*globs != NULL && fnmatch(*globs, name, 0) != 0)
        globs++;
    return *globs != NULL;
}

static bool is_needed(const Runner *runner, const Diagnosis *diagnosis, const char *name)
{
    /* These are read before the trace starts. */
    static const char *const read_early[] = {"LD_LIBRARY_PATH", "*SAN_OPTIONS", "MALLOC_*",
                                             "GLIBC_TUNABLES",  "G_*",          NULL};
    static const char *const in_every_shell[] = {"TMPDIR", "PATH", "HOME",  "PWD",
                                                 "TERM",   "USER", "SHELL", NULL};
    /* Ours, what a shell cannot set, and what must not end up in a log. */
    static const char *const left_out[] = {"REPEAT_*", "LIBREPEAT_*",     "LD_PRELOAD", "*TOKEN*",
                                           "*SECRET*", "*PASSW*",         "*_KEY",      "*CREDENTIAL*",
                                           "[0-9]*",   "*[!A-Za-z0-9_]*", NULL};
    if (matches_any(name, left_out) || conditions_get(&diagnosis->failing->failing_conditions, name) != NULL)
        return false;
    if (matches_any(name, runner->request.kept_variables))
        return true;
    if (matches_any(name, in_every_shell))
        return false;
    for (const TraceEntry *entry = diagnosis->trace.entries; entry != trace_end(diagnosis->trace); entry++) {
        if (entry->kind == TRACE_VARIABLE && strcmp(entry->name, name) == 0)
            return true;
    }
    return matches_any(name, read_early);
}

/* The folder and the variables that the test had, so that the command works in any shell. */
static void add_surroundings(Text *command, const Runner *runner, const Diagnosis *diagnosis)
{
    const Conditions *conditions = &diagnosis->failing->failing_conditions;
    char folder[PATH_MAX];
    if (getcwd(folder, sizeof folder) != NULL) {
        text_add(command, "cd ");
        text_add_shell_word(command, folder);
        text_add(command, " && ");
    }
    Arena arena = {0};
    for (char **entry = environ; *entry != NULL; entry++) {
        const size_t length = strcspn(*entry, "=");
        const char *name = arena_copy(&arena, *entry, length);
        if ((*entry)[length] == '=' && is_needed(runner, diagnosis, name))
            add_variable(command, name, *entry + length + 1);
    }
    arena_release(&arena);
    for (const Variable *variable = conditions->variables; variable->name != NULL; variable++)
        add_variable(command, variable->name, variable->value);
}

static void add_selection(Text *command, const char *name, const Conditions *conditions, const char *target)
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

static void add_repetition(Text *command, const Runner *runner, const Diagnosis *diagnosis)
{
    const Conditions *conditions = &diagnosis->failing->failing_conditions;
    const bool follows_chance = diagnosis->experiments[AFTER_A_FAILURE].count.runs > 0;
    if (conditions->repetition == TWICE_IN_ONE_PROCESS) {
        text_add(command, "REPEAT_UNTIL=fail REPEAT_ISOLATION=none ");
    } else if (conditions->repetition == TWICE_AFTER_ONE_SETUP) {
        text_add(command, "REPEAT_UNTIL=fail REPEAT_SCOPE=test ");
    } else if (conditions->repetition == TWO_RUNS_IN_A_ROW) {
        text_add(command, "REPEAT_UNTIL=fail REPEAT_ISOLATION=exec ");
    } else if (conditions->repetition == TWO_RUNS_AT_ONCE) {
        text_add(command, "REPEAT_UNTIL=fail REPEAT_DURATION=5s ");
    } else if (diagnosis->cause == CAUSE_NOT_REPEATABLE && !follows_chance) {
        text_add(command, "REPEAT_UNTIL=fail ");
    } else if (fails_at_once(diagnosis)) {
        text_add(command, "REPEAT_ATTEMPTS=1 ");
    } else {
        text_add(command, "REPEAT_UNTIL=fail REPEAT_DURATION=1m ");
        /* As in the experiment, each attempt gets new addresses and runs main() again. */
        if (conditions->repetition == ONCE)
            text_add(command, "REPEAT_ISOLATION=exec ");
        /* Or each earlier suite would get its minute too. */
        if (conditions_have_other_tests(conditions))
            add_selection(command, "REPEAT_MATCH", &(Conditions){0}, runner->target);
    }
}

static void add_settings(Text *command, const Runner *runner, const Diagnosis *diagnosis)
{
    const Experiment *failing = diagnosis->failing;
    const Conditions *conditions = &failing->failing_conditions;
    if (!conditions->runs_everything && conditions->other_tests.count <= MOST_CULPRITS)
        add_selection(command, "REPEAT_ONLY", conditions, runner->target);
    add_repetition(command, runner, diagnosis);
    if (conditions->chaos != NULL)
        add_variable(command, "REPEAT_CHAOS", conditions->chaos);
    if (conditions->clock_at != 0)
        text_printf(command, VARIABLE_CLOCK_AT "=%jd ", (intmax_t)conditions->clock_at);
    if (conditions->shuffles)
        text_add(command, "REPEAT_SHUFFLE=1 ");
    if (conditions_use_seed(conditions))
        text_printf(command, "REPEAT_SEED=%" PRIu64 " ", conditions->seed);
    const bool timed_out = failing->symptom.result != NULL && strcmp(failing->symptom.result, "timeout") == 0;
    if (timed_out && conditions->repetition != TWICE_IN_ONE_PROCESS)
        text_printf(command, "REPEAT_TIMEOUT=%" PRId64 "ms ",
                    (runner->timeout + MILLISECOND - 1) / MILLISECOND);
}

/* A library whose path the loader cannot take is left to repeat-run. */
static void add_preloads(Text *command, const Runner *runner)
{
    Text list = {0};
    preload_list_add_others(&list, getenv("LD_PRELOAD"));
    const bool fits = path_fits_preload(runner->library);
    if (fits)
        text_add(&list, runner->library);
    else if (list.length > 0)
        text_truncate(&list, list.length - 1);
    if (list.length > 0)
        add_variable(command, "LD_PRELOAD", text_string(&list));
    text_truncate(&list, 0);
    if (!fits) {
        Arena arena = {0};
        const char *inspector = own_executable(&arena, &list);
        text_truncate(&list, 0);
        if (inspector != NULL)
            text_add_bytes(&list, inspector, (size_t)(path_base_name(inspector) - inspector));
        text_add(&list, "repeat-run");
        text_add_shell_word(command, text_string(&list));
        text_add(command, " -- ");
        arena_release(&arena);
    }
    text_release(&list);
}

/* Programs that set something up and then run the rest of the line. */
static void add_wrappers(Text *command, const Conditions *conditions)
{
    if (conditions->processors == ONE_PROCESSOR_ONLY)
        text_printf(command, "taskset -c %d ", sched_getcpu());
    if (conditions->user == USER_ORDINARY)
        text_printf(command, "unshare --map-user=%d --map-group=%d ", ORDINARY_USER_ID, ORDINARY_USER_ID);
    if (conditions->user == USER_ROOT)
        text_add(command, "unshare --map-root-user ");
    if (conditions->user == USER_ROOT_WITHOUT_PRIVILEGES)
        text_add(command, "setpriv --securebits +noroot ");
    if (conditions->umask != NULL)
        text_printf(command, "sh -c 'umask %s && exec \"$@\"' sh ", conditions->umask);
    if (conditions->repetition == TWO_RUNS_AT_ONCE)
        text_add(command, "sh -c '\"$@\" & \"$@\"; own=$?; wait $! && exit $own' sh ");
}

void reproduction_add_command(Text *command, const Runner *runner, const Diagnosis *diagnosis)
{
    add_surroundings(command, runner, diagnosis);
    add_settings(command, runner, diagnosis);
    add_preloads(command, runner);
    add_wrappers(command, &diagnosis->failing->failing_conditions);
    for (char **word = runner->request.command; *word != NULL; word++) {
        text_add_shell_word(command, *word);
        text_add(command, word[1] != NULL ? " " : "");
    }
}
