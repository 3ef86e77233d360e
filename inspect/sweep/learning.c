#include "inspect/sweep/learning.h"

#include "inspect/lib/event_reader.h"
#include "inspect/lib/json_text.h"
#include "inspect/sweep/invocation.h"
#include "inspect/sweep/progress.h"
#include "inspect/sweep/run_events.h"
#include "preload/contract/handshake.h"
#include "preload/contract/run_labels.h"
#include "preload/contract/settings/setting_table.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Nothing is known about the tests yet, and a slow one must not be taken for a hung one. */
#define SHORTEST_FIRST_TIMEOUT (60 * SECOND)

enum { MOST_EXAMPLES = 5 };

/* The programs that have one path and the same arguments, in the order in which they started. */
typedef struct Lookalikes {
    SweptProgram **programs;
    size_t count;
    size_t matched; /* to an event file so far */
} Lookalikes;

typedef struct Learner {
    Sweep *sweep;
    KeyTable lookalikes;
    SweptProgram **started;
    size_t started_count;
    SweptProgram *program; /* whose file is being read; may be NULL */
    Nanoseconds in_tests;  /* of that file */
    double began;
} Learner;

/* Both are JSON, since an event has lost the bytes that are not UTF-8. */
static Key key_of_start(const json_t *path, const json_t *arguments)
{
    Key key = key_of(json_is_string(path) ? json_string_value(path) : "");
    for (size_t i = 0; i < json_array_size(arguments); i++) {
        const char *argument = json_string_value(json_array_get(arguments, i));
        key = key_mix(key, key_of(argument != NULL ? argument : ""));
    }
    return key;
}

static void take_note(void *context, RunNote note)
{
    Learner *learner = context;
    Arena *arena = &learner->sweep->arena;
    SweptProgram *program = note.kind == NOTE_INVOCATION ? invocation_read(arena, note) : NULL;
    if (program == NULL && note.kind == NOTE_INVOCATION)
        sweep_add_uncovered(learner->sweep, note.fields[0], "its file was gone when the command had ended");
    if (program == NULL)
        return;
    json_t *path = json_text(program->path);
    json_t *arguments = json_array();
    for (char *const *word = program->command + 1; *word != NULL; word++)
        json_array_append_new(arguments, json_text(*word));
    Lookalikes *alike =
        key_table_get(&learner->lookalikes, key_of_start(path, arguments), arena, sizeof *alike);
    json_decref(arguments);
    json_decref(path);
    alike->programs = arena_grow(arena, alike->programs, alike->count, sizeof(SweptProgram *));
    alike->programs[alike->count++] = program;
    learner->started = arena_grow(arena, learner->started, learner->started_count, sizeof(SweptProgram *));
    learner->started[learner->started_count++] = program;
}

/* A file too many is that of a child which the last of them forked to run tests. */
static void begin_file(Learner *learner, const json_t *event)
{
    Lookalikes *alike =
        key_table_find(&learner->lookalikes,
                       key_of_start(json_object_get(event, "program"), json_object_get(event, "arguments")));
    if (alike != NULL && alike->matched < alike->count)
        alike->matched++;
    learner->began = event_time(event);
    learner->program = alike == NULL ? NULL : alike->programs[alike->matched - 1];
    learner->in_tests = 0;
}

static SweptTest *learn_test(Learner *learner, const char *id, const char *unit)
{
    Arena *arena = &learner->sweep->arena;
    SweptProgram *program = learner->program;
    SweptTest *test = key_table_get(&program->tests_by_id, key_of(id), arena, sizeof *test);
    if (test->id != NULL)
        return test;
    test->id = arena_string(arena, id);
    program->tests = arena_grow(arena, program->tests, program->test_count, sizeof(SweptTest *));
    program->tests[program->test_count++] = test;
    SweptTest **first = key_table_get(&program->first_test_of_unit, key_of(unit), arena, sizeof(SweptTest *));
    program->unit_count += *first == NULL;
    if (*first == NULL)
        *first = test;
    return test;
}

static void end_test(Learner *learner, SweptTest *test, const json_t *event)
{
    const double seconds = json_number_value(json_object_get(event, "duration"));
    test->duration = seconds > 0 && seconds < 1e6 ? (Nanoseconds)(seconds * SECOND) : 0;
    test->has_passed_in_command |= strcmp(event_string(event, "result", ""), "passed") == 0;
    test->attempts++;
    learner->sweep->attempts++;
    learner->in_tests += test->duration;
}

static void take_event(void *context, const char *kind, const json_t *event)
{
    Learner *learner = context;
    if (strcmp(kind, "runStarted") == 0)
        begin_file(learner, event);
    SweptProgram *program = learner->program;
    const char *id = event_string(event, "testID", NULL);
    if (program == NULL)
        return;
    if (id != NULL && strcmp(kind, "testStarted") == 0) {
        learn_test(learner, id, event_string(event, "unit", ""));
    } else if (id != NULL && strcmp(kind, "testEnded") == 0) {
        end_test(learner, learn_test(learner, id, event_string(event, "unit", "")), event);
    } else if (strcmp(kind, "runEnded") == 0) {
        program->has_ended_well = event_count(event, "status", 1) == 0;
        const Nanoseconds whole = (Nanoseconds)((event_time(event) - learner->began) * SECOND);
        program->overhead = whole > learner->in_tests ? whole - learner->in_tests : 0;
    }
}

static void take_incident(void *context, Incident incident)
{
    Learner *learner = context;
    SweptProgram *program = learner->program;
    if (program == NULL)
        return;
    SweptTest *test = incident_test(program, incident);
    if (test != NULL ? test->is_suspect : program->has_failed_outside_tests)
        return;
    Words variables = {0};
    invocation_add_preload(learner->sweep, program, &learner->sweep->arena, &variables);
    sweep_add_suspect(learner->sweep,
                      (Suspect){program, test, incident_symptom(incident), "in the command's own run",
                                .replay = invocation_command(learner->sweep, program, variables.items)});
}

/* With retries, because make stops at the first folder that fails, and the rest would stay unknown. */
static JobEnd run_command(Sweep *sweep)
{
    const SweepRequest *request = &sweep->request;
    Arena *arena = &sweep->arena;
    const Nanoseconds timeout = request->timeout != 0                        ? request->timeout
                                : request->duration > SHORTEST_FIRST_TIMEOUT ? request->duration
                                                                             : SHORTEST_FIRST_TIMEOUT;
    const SweptProgram command = {.environment = environment_without_ours(arena, environ)};
    Words variables = {0};
    invocation_add_preload(sweep, &command, arena, &variables);
    words_add(arena, &variables, HANDSHAKE_LAUNCHER_DIR "=%s", sweep_path(sweep, JOB_EVENTS));
    words_add(arena, &variables, HANDSHAKE_WANTS_INVOCATIONS "=1");
    words_add(arena, &variables, RUN_ID_VARIABLE "=%s", path_base_name(sweep->folder));
    words_add(arena, &variables, SETTING_PREFIX "TIMEOUT=%" PRId64 "ms", timeout / MILLISECOND);
    words_add(arena, &variables, SETTING_PREFIX "RETRY_ON=failure,error,crash");
    if (request->only != NULL)
        words_add(arena, &variables, SETTING_PREFIX "ONLY=%s", request->only);
    return job_run(sweep, &(Job){.command = request->command,
                                 .environment = command.environment,
                                 .changes = variables.items,
                                 .activity = "running the command once"});
}

static void explain_emptiness(Sweep *sweep, const RunCoverage *coverage)
{
    const char *command = sweep->request.command[0];
    if (coverage->nearest_test != NULL && !coverage->only_has_matched) {
        progress_say("error: --only matches no test in any program; the nearest is %s, in %s",
                     coverage->nearest_test, coverage->nearest_program);
        return;
    }
    for (size_t i = 0; i < sweep->uncovered_count && i < MOST_EXAMPLES; i++)
        progress_say("not covered: %s: %s", sweep->uncovered[i].name, sweep->uncovered[i].reason);
    Text output = {0};
    job_add_last_words(sweep, JOB_OUTPUT, &output);
    progress_say("error: %s ran no test that could be hooked; `repeat-inspect doctor PROGRAM` tells why.%s%s",
                 command, output.length > 0 ? " Its output ended with:\n" : "", text_string(&output));
    text_release(&output);
}

bool learn_programs(Sweep *sweep)
{
    if (!job_prepare(sweep))
        return false;
    sweep->command_status = run_command(sweep).wait_status;
    const char *events = sweep_path(sweep, JOB_EVENTS);
    const RunCoverage coverage = run_coverage_read(&sweep->arena, events);
    for (size_t i = 0; i < coverage.uncovered_count; i++)
        sweep_add_uncovered(sweep, coverage.uncovered[i].name, coverage.uncovered[i].reason);
    Learner learner = {.sweep = sweep};
    run_notes_read(&sweep->arena, events, take_note, &learner);
    run_events_visit(sweep, (RunVisitor){take_event, take_incident, &learner});

    sweep->programs = learner.started;
    for (size_t i = 0; i < learner.started_count; i++) {
        if (learner.started[i]->test_count > 0)
            sweep->programs[sweep->program_count++] = learner.started[i];
    }
    const bool has_work = sweep->program_count > 0 || sweep->suspect_count > 0 || sweep->interruption != 0;
    if (!has_work)
        explain_emptiness(sweep, &coverage);
    return has_work;
}
