#include "inspect/diagnose/findings.h"

#include "inspect/diagnose/causes/order.h"
#include "inspect/diagnose/diagnosis.h"
#include "inspect/diagnose/process_setup.h"
#include "inspect/lib/display.h"
#include "inspect/lib/json.h"
#include "preload/contract/invocation.h"
#include "preload/contract/settings/setting_table.h"

#include <ctype.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The shell command that shows the failure. */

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
                          const char *target, const char *prerequisites)
{
    Text selection = {0};
    conditions_add_selection(&selection, conditions, target);
    text_add(&selection, prerequisites != NULL ? prerequisites : "");
    add_variable(command, name, text_string(&selection));
    text_release(&selection);
}

static bool fails_at_once(const Diagnosis *diagnosis)
{
    const Experiment *failing = diagnosis->failing;
    const bool is_left_to_chance =
        diagnosis->cause == CAUSE_TIMING
            ? diagnosis->place.function == NULL
            : diagnosis->cause == CAUSE_UNKNOWN ||
                  conditions_get(&failing->conditions, VARIABLE_CLOCK_TURNS) != NULL;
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
    } else if (diagnosis->pauses.count > 0 && count_all_failed(diagnosis->failing->count)) {
        /* The kernel still schedules the threads, so one attempt may get through. */
        add_variable(command, "REPEAT_UNTIL", "fail");
        add_variable(command, "REPEAT_ATTEMPTS", "5");
    } else if (fails_at_once(diagnosis)) {
        add_variable(command, "REPEAT_ATTEMPTS", "1");
    } else {
        add_variable(command, "REPEAT_UNTIL", "fail");
        add_variable(command, "REPEAT_DURATION", "1m");
        /* As in the experiment, each attempt gets new addresses and runs main() again. */
        if (conditions->repetition == ONCE)
            add_variable(command, "REPEAT_ISOLATION", "exec");
        /* Without this, each earlier suite would be repeated for a minute too. */
        if (conditions_have_other_tests(conditions))
            add_selection(command, "REPEAT_MATCH", &(Conditions){0}, runner->target, NULL);
    }
}

static void add_settings(Reproduction *command, const Runner *runner, const Diagnosis *diagnosis)
{
    const Experiment *failing = diagnosis->failing;
    const Conditions *conditions = &failing->failing_conditions;
    if (!conditions->runs_everything && conditions->other_tests.count <= MOST_CULPRITS)
        add_selection(command, "REPEAT_ONLY", conditions, runner->target, runner->prerequisites);
    add_repetition(command, runner, diagnosis);
    if (conditions->chaos != NULL)
        add_variable(command, "REPEAT_CHAOS", conditions->chaos);
    if (conditions->clock_at != 0)
        add_variable(command, VARIABLE_CLOCK_AT,
                     arena_printf(&command->arena, "%jd", (intmax_t)conditions->clock_at));
    if (conditions->draws != 0 && diagnosis->cause != CAUSE_UNKNOWN)
        add_variable(command, VARIABLE_DRAWS, runner_draws(runner, conditions, &command->arena));
    if (conditions->shuffles)
        add_variable(command, "REPEAT_SHUFFLE", "1");
    if (conditions_use_seed(conditions))
        add_variable(command, "REPEAT_SEED", arena_printf(&command->arena, "%" PRIu64, conditions->seed));
    const bool timed_out = failing->symptom.result != NULL && strcmp(failing->symptom.result, "timeout") == 0;
    if (timed_out && conditions->repetition != TWICE_IN_ONE_PROCESS)
        add_variable(command, "REPEAT_TIMEOUT",
                     arena_printf(&command->arena, "%" PRId64 "ms",
                                  (runner_timeout(runner, conditions) + MILLISECOND - 1) / MILLISECOND));
}

/* Programs that set something up and then run the rest of the line. */
static void add_wrappers(Reproduction *command, const Conditions *conditions)
{
    Arena *arena = &command->arena;
    const char *ordinary = arena_printf(arena, "%d", ORDINARY_USER_ID);
    if (conditions->processors == ONE_PROCESSOR_ONLY)
        add_wrapper(command, WORDS("taskset", "-c", arena_printf(arena, "%d", sched_getcpu())));
    if (conditions->fixes_addresses)
        add_wrapper(command, WORDS("setarch", "-R"));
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

/* `diagnosis->failing` must be set. */
static void reproduction_add_command(Text *line, const Runner *runner, const Diagnosis *diagnosis)
{
    if (diagnosis->command != NULL) {
        text_add(line, diagnosis->command);
        return;
    }
    const Conditions *conditions = &diagnosis->failing->failing_conditions;
    Reproduction command = {0};
    for (const Variable *variable = conditions->variables; variable->name != NULL; variable++)
        add_variable(&command, variable->name, variable->value);
    add_settings(&command, runner, diagnosis);
    workspace_preload_in_command(&runner->workspace, &command.arena, &command.prefix);
    add_wrappers(&command, conditions);
    const Sandbox sandbox = runner_sandbox(runner, conditions, &command.arena);
    sandbox_wrap_command(&command.arena, &command.prefix, &sandbox);
    const RedactedInvocation invocation = original_invocation(&command.arena, runner, diagnosis);
    invocation_add_command(line, &invocation, &command.prefix);
    arena_release(&command.arena);
}

enum { SHOWN_CALLERS = 3, LINE_WIDTH = 78, LONGEST_MESSAGE = 300 };

static const char *const cause_words[] = {
    [CAUSE_STABLE] = "stable",
    [CAUSE_ALWAYS_FAILS] = "always-fails",
    [CAUSE_POLLUTED] = "polluted",
    [CAUSE_NEEDS_EARLIER_TEST] = "needs-earlier-test",
    [CAUSE_NOT_REPEATABLE] = "not-repeatable",
    [CAUSE_TIMING] = "timing",
    [CAUSE_MEMORY] = "memory",
    [CAUSE_RANDOM] = "random",
    [CAUSE_ENVIRONMENT] = "environment",
    [CAUSE_CLOCK] = "clock",
    [CAUSE_COLLISION] = "collision",
    [CAUSE_UNKNOWN] = "unknown",
};
static const char *const confidence_words[] = {"low", "medium", "high"};

static double seconds_spent(const Runner *runner)
{
    const Nanoseconds milliseconds = (clock_now() - runner->began) / MILLISECOND;
    return (double)milliseconds / 1000;
}

static const Symptom *symptom_of(const Diagnosis *diagnosis)
{
    const Experiment *failing = diagnosis->failing;
    if (failing != NULL && failing->symptom.result != NULL)
        return &failing->symptom;
    return diagnosis->experiments[ALONE].symptom.result != NULL ? &diagnosis->experiments[ALONE].symptom
                                                                : NULL;
}

static void add_remedy(Text *text, const Diagnosis *diagnosis)
{
    text_add(text, diagnosis->remedy);
    if (diagnosis->retry_settings == NULL)
        return;
    text_add(text, " Until then, these settings were seen to get it through a retry:");
    for (const Variable *setting = diagnosis->retry_settings; setting->name != NULL; setting++)
        text_printf(text, " %s=%s", setting->name, setting->value);
}

/* A command between backquotes stays on one line, to be copied. */
static void add_paragraph(Text *text, const char *words)
{
    Text lines = {0};
    for (size_t column = 0; *words != '\0';) {
        const char *closing = *words == '`' ? strchr(words + 1, '`') : NULL;
        const size_t quoted = closing != NULL ? (size_t)(closing - words) : 0;
        const size_t length = quoted + strcspn(words + quoted, " ");
        const bool fits = column + 1 + length <= LINE_WIDTH;
        text_printf(&lines, "%s%.*s", column == 0 ? "" : fits ? " " : "\n", (int)length, words);
        column = column > 0 && fits ? column + 1 + length : length;
        words += length + (words[length] == ' ');
    }
    text_add(text, "\n");
    add_visible(text, text_string(&lines), MANY_LINES);
    text_add(text, "\n");
    text_release(&lines);
}

/* Nothing for NULL. */
static void add_field(Text *text, const char *label, const char *value)
{
    if (value == NULL)
        return;
    text_printf(text, "%-8s ", label);
    add_visible(text, value, ONE_LINE);
    text_add(text, "\n");
}

static void add_place(Text *text, const SourcePlace *place)
{
    Text line = {0};
    place_add_text(&line, place, 1);
    add_field(text, "place:", text_string(&line));
    text_release(&line);
}

static void add_pause(Text *text, const DecidingPause *pause)
{
    Text line = {0};
    text_printf(&line, "%s, %s in ", pause->thread, pause->moment);
    place_add_text(&line, &pause->place, SHOWN_CALLERS);
    add_field(text, "pause:", text_string(&line));
    text_release(&line);
}

static void add_symptom(Text *text, const Symptom *symptom)
{
    Text line = {0};
    text_printf(&line, "%s", symptom->result);
    if (symptom->file[0] != '\0')
        text_printf(&line, " at %s:%" PRIu64, symptom->file, symptom->line);
    text_printf(&line, ": %.*s", (int)strcspn(symptom->message, "\n"), symptom->message);
    shorten(&line, LONGEST_MESSAGE);
    add_field(text, "symptom:", text_string(&line));
    text_release(&line);
}

static void add_evidence(Text *text, const Runner *runner, const Diagnosis *diagnosis)
{
    text_printf(text, "\nEvidence from %" PRIu64 " runs in %.1f s:\n%8s %8s\n", runner->runs,
                seconds_spent(runner), "failed", "of");
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        const Experiment *experiment = &diagnosis->experiments[i];
        if (experiment->count.runs == 0)
            continue;
        text_printf(text, "%8" PRIu64 " %8" PRIu64 "  %s", experiment->count.failures, experiment->count.runs,
                    experiment->label);
        if (experiment == diagnosis->decisive)
            text_printf(text, "  <- differs from %s, p = %.1g",
                        diagnosis->compared_with == &diagnosis->experiments[ALONE] ? "alone" : "the control",
                        experiment_chance(experiment));
        else if (experiment == diagnosis->compared_with && experiment->is_side_study)
            text_add(text, "  <- the control");
        text_add(text, "\n");
    }
}

void findings_print_text(const Runner *runner, const Diagnosis *diagnosis)
{
    Text text = {0};
    Text part = {0};
    add_field(&text, "test:", runner->target);
    text_printf(&text, "cause:   %s (%s confidence)\n", cause_words[diagnosis->cause],
                confidence_words[diagnosis->confidence]);
    for (size_t i = 0; i < diagnosis->culprits.count; i++)
        add_field(&text, "culprit:", diagnosis->culprits.items[i]);
    add_field(&text, "other:", diagnosis->other_program);
    add_field(&text, "factor:", diagnosis->factor);
    add_field(&text, "boundary:", diagnosis->boundary);
    add_field(&text, "resource:", diagnosis->resource);
    add_field(&text, "source:", diagnosis->source);
    if (diagnosis->place.function != NULL)
        add_place(&text, &diagnosis->place);
    VECTOR_EACH (pause, &diagnosis->pauses)
        add_pause(&text, pause);
    if (symptom_of(diagnosis) != NULL)
        add_symptom(&text, symptom_of(diagnosis));
    add_paragraph(&text, diagnosis->explanation);
    if (diagnosis->remedy != NULL) {
        text_add(&part, "Remedy: ");
        add_remedy(&part, diagnosis);
        add_paragraph(&text, text_string(&part));
    }
    add_evidence(&text, runner, diagnosis);
    if (diagnosis->failing != NULL) {
        text_truncate(&part, 0);
        reproduction_add_command(&part, runner, diagnosis);
        text_add(&text, "\nTo see it fail:\n  ");
        add_visible(&text, text_string(&part), MANY_LINES);
        text_add(&text, "\n");
    }
    fputs(text_string(&text), stdout);
    text_release(&part);
    text_release(&text);
}

static json_t *json_evidence(const Diagnosis *diagnosis)
{
    json_t *evidence = json_array();
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        const Experiment *experiment = &diagnosis->experiments[i];
        if (experiment->count.runs == 0)
            continue;
        json_t *row =
            json_pack("{s:o, s:I, s:I}", "experiment", json_text(experiment->label), "attempts",
                      (json_int_t)experiment->count.runs, "failures", (json_int_t)experiment->count.failures);
        if (experiment == diagnosis->decisive)
            json_object_set_new(row, "p", json_real(experiment_chance(experiment)));
        json_array_append_new(evidence, row);
    }
    return evidence;
}

static json_t *json_symptom(const Symptom *symptom)
{
    if (symptom == NULL)
        return json_null();
    return json_pack("{s:s, s:s, s:s, s:I}", "result", symptom->result, "message", symptom->message, "file",
                     symptom->file, "line", (json_int_t)symptom->line);
}

static json_t *json_place(const SourcePlace *place)
{
    if (place->function == NULL)
        return json_null();
    return json_pack("{s:o, s:o, s:I}", "function", json_text(place->function), "file",
                     json_text(place->file), "line", (json_int_t)place->line);
}

static json_t *json_callers(const SourcePlace *place)
{
    json_t *callers = json_array();
    for (const SourcePlace *caller = place->caller; caller != NULL; caller = caller->caller)
        json_array_append_new(callers, json_place(caller));
    return callers;
}

static json_t *json_pauses(const Diagnosis *diagnosis)
{
    json_t *pauses = json_array();
    VECTOR_EACH (pause, &diagnosis->pauses)
        json_array_append_new(pauses,
                              json_pack("{s:o, s:o, s:o, s:o}", "thread", json_text(pause->thread), "moment",
                                        json_text(pause->moment), "place", json_place(&pause->place),
                                        "callers", json_callers(&pause->place)));
    return pauses;
}

/* With the keys of a rules file. */
static json_t *json_settings(const Variable *settings)
{
    if (settings == NULL)
        return json_null();
    json_t *object = json_object();
    for (; settings->name != NULL; settings++) {
        Text key = {0};
        for (const char *letter = settings->name + strlen(SETTING_PREFIX); *letter != '\0'; letter++)
            text_printf(&key, "%c", tolower((unsigned char)*letter));
        json_object_set_new(object, text_string(&key), json_string(settings->value));
        text_release(&key);
    }
    return object;
}

void findings_print_json(const Runner *runner, const Diagnosis *diagnosis)
{
    json_t *culprits = json_array();
    for (size_t i = 0; i < diagnosis->culprits.count; i++)
        json_array_append_new(culprits, json_text(diagnosis->culprits.items[i]));
    json_t *untried = json_array();
    VECTOR_EACH (item, &diagnosis->untried)
        json_array_append_new(untried, json_text(*item));
    Text remedy = {0};
    if (diagnosis->remedy != NULL)
        add_remedy(&remedy, diagnosis);
    Text command = {0};
    if (diagnosis->failing != NULL)
        reproduction_add_command(&command, runner, diagnosis);

    json_t *object = json_object();
    json_object_set_new(object, "testID", json_text(runner->target));
    json_object_set_new(object, "cause", json_string(cause_words[diagnosis->cause]));
    json_object_set_new(object, "confidence", json_string(confidence_words[diagnosis->confidence]));
    json_object_set_new(object, "culprits", culprits);
    json_object_set_new(object, "otherProgram", json_text(diagnosis->other_program));
    json_object_set_new(object, "factor", json_text(diagnosis->factor));
    json_object_set_new(object, "passesWith", json_text(diagnosis->passes_with));
    json_object_set_new(object, "failsWith", json_text(diagnosis->fails_with));
    json_object_set_new(object, "boundary", json_text(diagnosis->boundary));
    json_object_set_new(object, "resource", json_text(diagnosis->resource));
    json_object_set_new(object, "source", json_text(diagnosis->source));
    json_object_set_new(object, "place", json_place(&diagnosis->place));
    json_object_set_new(object, "callers", json_callers(&diagnosis->place));
    json_object_set_new(object, "pauses", json_pauses(diagnosis));
    json_object_set_new(object, "explanation", json_text(diagnosis->explanation));
    json_object_set_new(object, "remedy", json_text(remedy.bytes));
    json_object_set_new(object, "retrySettings", json_settings(diagnosis->retry_settings));
    json_object_set_new(object, "notTried", untried);
    json_object_set_new(object, "outOfTime", json_boolean(diagnosis->is_out_of_time));
    json_object_set_new(object, "busy", json_boolean(diagnosis->machine_was_busy));
    json_object_set_new(object, "symptom", json_symptom(symptom_of(diagnosis)));
    json_object_set_new(object, "evidence", json_evidence(diagnosis));
    json_object_set_new(object, "command",
                        command.length > 0 ? json_text(text_string(&command)) : json_null());
    json_object_set_new(object, "runs", json_integer((json_int_t)runner->runs));
    json_object_set_new(object, "duration", json_real(seconds_spent(runner)));
    json_print(object);
    text_release(&command);
    text_release(&remedy);
}
