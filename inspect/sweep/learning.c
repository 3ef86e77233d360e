#include "inspect/sweep/learning.h"

#include "inspect/lib/json.h"
#include "inspect/lib/paths.h"
#include "inspect/sweep/job.h"
#include "inspect/sweep/progress.h"
#include "preload/contract/run_notes.h"
#include "preload/contract/settings/setting_table.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Nothing is known about the tests yet, and a slow one must not be taken for a hung one. */
#define SHORTEST_FIRST_TIMEOUT (60 * SECOND)

enum { MOST_EXAMPLES = 5 };

/* The programs that have one path and the same arguments, in the order in which they started. */
typedef struct Lookalikes {
    Vector(SweptProgram *) programs;
    size_t matched; /* to an event file so far */
} Lookalikes;

typedef struct Learner {
    Sweep *sweep;
    Table(Lookalikes) lookalikes;
    Vector(SweptProgram *) started;
    SweptProgram *program; /* whose file is being read; may be NULL */
    Nanoseconds in_tests;  /* of that file */
    double began;
} Learner;

/* The path is as an event has it, without the bytes that are not UTF-8. */
static Key key_of_start(const char *path, Digest arguments)
{
    return key_mix(key_of(path), key_of(arguments.text));
}

/* NULL when the note is not whole, or its program is gone. */
static SweptProgram *program_in(Arena *arena, RunNote note)
{
    enum { FIELD_NAME, FIELD_INVOKED, FIELD_FOLDER, FIELD_ARGUMENT_COUNT, FIELD_ARGUMENTS };
    const char *const *field = note.fields;
    const size_t argument_count = strtoul(field[FIELD_ARGUMENT_COUNT], NULL, 10);
    const char *invoked = field[FIELD_INVOKED];
    char path[PATH_MAX];
    if (argument_count > note.count - FIELD_ARGUMENTS ||
        realpath(path_join(arena, field[FIELD_FOLDER], invoked), path) == NULL)
        return NULL;
    Invocation invocation = {.folder = field[FIELD_FOLDER],
                             .environment =
                                 words_of(arena, (char *const *)field + FIELD_ARGUMENTS + argument_count)};
    invocation_remove_ours(arena, &invocation);
    words_printf(arena, &invocation.command, "%s%s", strchr(invoked, '/') == NULL ? "./" : "", invoked);
    for (size_t i = 1; i < argument_count; i++)
        words_add(arena, &invocation.command, field[FIELD_ARGUMENTS + i]);
    SweptProgram *program = arena_alloc(arena, 1, sizeof *program);
    *program = (SweptProgram){
        .name = field[FIELD_NAME], .path = arena_string(arena, path), .invocation = invocation};
    return program;
}

static void take_note(void *context, RunNote note)
{
    Learner *learner = context;
    Arena *arena = &learner->sweep->arena;
    SweptProgram *program = note.kind == NOTE_INVOCATION ? program_in(arena, note) : NULL;
    if (program == NULL && note.kind == NOTE_INVOCATION)
        sweep_add_uncovered(learner->sweep, note.fields[0], "its file was gone when the command had ended");
    if (program == NULL)
        return;
    json_t *path = json_text(program->path);
    const Words command = program->invocation.command;
    const Digest arguments =
        command.count > 1 ? digest_of_words(command.items + 1, command.count - 1) : (Digest){0};
    Lookalikes *alike =
        table_get(&learner->lookalikes, key_of_start(json_string_value(path), arguments), arena);
    json_decref(path);
    vector_add_in(arena, &alike->programs, program);
    vector_add_in(arena, &learner->started, program);
}

/* Event files are matched to starts in order. An extra file comes from a child that the last start forked to
 * run tests. */
static void begin_file(Learner *learner, const Event *event)
{
    Lookalikes *alike =
        table_find(&learner->lookalikes, key_of_start(event->start.program, event->start.argument_digest));
    if (alike != NULL && alike->matched < alike->programs.count)
        alike->matched++;
    learner->began = event->time;
    learner->program = alike == NULL ? NULL : alike->programs.items[alike->matched - 1];
    learner->in_tests = 0;
}

static SweptTest *learn_test(Learner *learner, const Event *event)
{
    Arena *arena = &learner->sweep->arena;
    SweptProgram *program = learner->program;
    SweptTest *test = table_get(&program->tests_by_id, key_of(event->test.id), arena);
    if (test->id != NULL)
        return test;
    test->id = arena_string(arena, event->test.id);
    vector_add_in(arena, &program->tests, test);
    if (table_find(&program->first_test_of_unit, key_of(event->unit)) == NULL)
        table_add(&program->first_test_of_unit, key_of(event->unit), test);
    return test;
}

static void end_test(Learner *learner, SweptTest *test, const TestEvent *end)
{
    test->duration = end->duration > 0 && end->duration < 1e6 ? (Nanoseconds)(end->duration * SECOND) : 0;
    test->has_passed_in_command |= end->result == ATTEMPT_PASSED;
    test->attempts++;
    learner->sweep->attempts++;
    learner->in_tests += test->duration;
}

static void take_failure(Sweep *sweep, SweptProgram *program, const Event *failure)
{
    SweptTest *test = failure_test(program, failure);
    if (!(test != NULL ? test->is_suspect : program->has_failed_outside_tests))
        sweep_add_suspect(sweep,
                          (Suspect){program, test, failure_symptom(failure), "in the command's own run",
                                    .replay = program_command(sweep, program, (Words){0})});
}

static void take_event(void *context, const Event *event)
{
    Learner *learner = context;
    if (event->kind == EVENT_RUN_STARTED)
        begin_file(learner, event);
    SweptProgram *program = learner->program;
    if (program == NULL)
        return;
    if (event->kind == EVENT_TEST_STARTED) {
        learn_test(learner, event);
    } else if (event->kind == EVENT_TEST_ENDED) {
        end_test(learner, learn_test(learner, event), &event->test);
    } else if (event_is_failure(event)) {
        take_failure(learner->sweep, program, event);
    } else if (event->kind == EVENT_RUN_ENDED) {
        program->has_ended_well = event->end.status == 0;
        const Nanoseconds whole = (Nanoseconds)((event->time - learner->began) * SECOND);
        program->overhead = whole > learner->in_tests ? whole - learner->in_tests : 0;
    }
}

/* With retries, because make stops at the first folder that fails, and the rest would stay unknown. */
static ChildEnd run_command(Sweep *sweep)
{
    const SweepRequest *request = &sweep->request;
    Arena *arena = &sweep->arena;
    const Nanoseconds timeout = request->timeout != 0                        ? request->timeout
                                : request->duration > SHORTEST_FIRST_TIMEOUT ? request->duration
                                                                             : SHORTEST_FIRST_TIMEOUT;
    Job job = {
        .invocation = {.command = words_of(arena, request->command), .environment = words_of(arena, environ)},
        .activity = "running the command once"};
    Invocation *invocation = &job.invocation;
    invocation_remove_ours(arena, invocation);
    job_use_library(sweep, arena, &job);
    invocation_set(arena, invocation, VARIABLE_WANTS_INVOCATIONS, "1");
    invocation_set(arena, invocation, SETTING_PREFIX "TIMEOUT",
                   arena_printf(arena, "%" PRId64 "ms", timeout / MILLISECOND));
    invocation_set(arena, invocation, SETTING_PREFIX "RETRY_ON", "failure,error,crash");
    invocation_set(arena, invocation, SETTING_PREFIX "ONLY", request->only);
    return job_run(sweep, &job);
}

static void explain_emptiness(Sweep *sweep, const RunCoverage *coverage)
{
    const char *command = sweep->request.command[0];
    if (coverage->nearest_test != NULL && !coverage->only_has_matched) {
        progress_say("error: --only matches no test in any program; the nearest is %s, in %s",
                     coverage->nearest_test, coverage->nearest_program);
        return;
    }
    for (size_t i = 0; i < sweep->uncovered.count && i < MOST_EXAMPLES; i++)
        progress_say("not covered: %s: %s", sweep->uncovered.items[i].name, sweep->uncovered.items[i].reason);
    Text output = {0};
    text_add_file_end(&output, sweep->files.output);
    progress_say("error: %s ran no test that could be hooked; `repeat-inspect doctor PROGRAM` tells why.%s%s",
                 command, output.length > 0 ? " Its output ended with:\n" : "", text_string(&output));
    text_release(&output);
}

bool learn_programs(Sweep *sweep)
{
    if (!job_prepare(sweep))
        return false;
    sweep->command_status = run_command(sweep).wait_status;
    const char *events = sweep->files.events;
    const RunCoverage coverage = run_coverage_read(&sweep->arena, events);
    for (size_t i = 0; i < coverage.uncovered.count; i++)
        sweep_add_uncovered(sweep, coverage.uncovered.items[i].name, coverage.uncovered.items[i].reason);
    Learner learner = {.sweep = sweep};
    run_notes_read(&sweep->arena, events, take_note, &learner);
    job_read_events(sweep, take_event, &learner);

    table_release(&learner.lookalikes);
    VECTOR_EACH (program, &learner.started) {
        if ((*program)->tests.count > 0)
            vector_add_in(&sweep->arena, &sweep->programs, *program);
    }
    const bool has_work = sweep->programs.count > 0 || sweep->suspects.count > 0 || sweep->interruption != 0;
    if (!has_work)
        explain_emptiness(sweep, &coverage);
    return has_work;
}
