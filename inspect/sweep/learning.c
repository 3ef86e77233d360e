#include "inspect/sweep/learning.h"

#include "inspect/lib/json.h"
#include "inspect/lib/noted_start.h"
#include "inspect/sweep/command.h"
#include "inspect/sweep/progress.h"
#include "preload/base/plain.h"
#include "preload/contract/drivers.h"
#include "preload/contract/patterns/nearest_test.h"
#include "preload/contract/run_notes.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

enum { MOST_EXAMPLES = 5, STATUS_SKIPPED = 77 };

typedef struct Start {
    SweptProgram *program;
    DriverTerms terms;
} Start;

/* The starts that have one path and the same arguments, in their order. */
typedef struct Lookalikes {
    Vector(Start) starts;
    size_t matched; /* to an event file so far */
} Lookalikes;

typedef struct Learner {
    Sweep *sweep;
    const PatternList *only;
    Table(SweptProgram) by_invocation;
    Vector(SweptProgram *) programs;
    bool has_lost_program;

    /* Of the run of the command: */
    const RunFolder *files;
    bool is_sandboxed;
    Table(Lookalikes) lookalikes;
    RunCoverage coverage;

    /* Of the event file: */
    Start start;
    Nanoseconds in_tests;
    double began;
    bool has_failure;
} Learner;

/* Starts that differ only in what a driver keeps for itself are one. meson draws the second variable anew. */
static Key key_of_invocation(const Invocation *invocation)
{
    Key key = key_mix(key_of(invocation->folder),
                      driver_command_key(invocation->command.items, invocation->command.count));
    Key variables = 0;
    VECTOR_EACH (entry, &invocation->environment) {
        if (!variable_is_bookkeeping(*entry) && plain_after(*entry, "MALLOC_PERTURB_=") == NULL &&
            plain_after(*entry, "MESON_TEST_ITERATION=") == NULL)
            variables += key_of(*entry);
    }
    return key_mix(key, variables);
}

static SweptProgram *add_program(Learner *learner, Key key, SweptProgram wanted)
{
    Arena *arena = &learner->sweep->arena;
    SweptProgram *program = table_get(&learner->by_invocation, key, arena);
    if (program->name == NULL) {
        *program = wanted;
        program->identity = key;
        vector_add_in(arena, &learner->programs, program);
    }
    return program;
}

static Key start_of(const char *path, Words command)
{
    json_t *text = json_text(path);
    const Digest arguments =
        command.count > 1 ? digest_of_words(command.items + 1, command.count - 1) : (Digest){0};
    const Key key = key_of_start(json_string_value(text), arguments);
    json_decref(text);
    return key;
}

static void take_note(void *context, RunNote note)
{
    Learner *learner = context;
    Arena *arena = &learner->sweep->arena;
    NotedStart noted;
    if (note.kind != NOTE_INVOCATION || !noted_start_read(arena, note, &noted))
        return;
    Invocation invocation = noted.invocation;
    const DriverTerms terms =
        driver_terms_read(arena, invocation_variable(&invocation, VARIABLE_DRIVER_TERMS));
    const Declarations declarations = declarations_read(arena, terms.declarations);
    invocation_remove_ours(arena, &invocation);
    const Key start = start_of(noted.path, invocation.command);
    invocation.command = declarations_add_fixtures(arena, &declarations, invocation.command);
    const Key key =
        key_mix(key_of_invocation(&invocation),
                key_of(terms.declarations != NULL ? terms.declarations : "") + terms.expects_failure);
    SweptProgram *program = add_program(
        learner, key,
        (SweptProgram){.name = noted.name,
                       .path = noted.path,
                       .start = start,
                       .invocation = invocation,
                       .declarations = declarations,
                       .why_dropped =
                           terms.expects_failure ? "the build expects its program to fail" : NULL});
    vector_add_in(arena, &table_get(&learner->lookalikes, start, arena)->starts, (Start){program, terms});
}

/* It cannot be started again, but its failures count. */
static Start lost_start(Learner *learner, const StartEvent *event, Key start)
{
    Arena *arena = &learner->sweep->arena;
    learner->has_lost_program = true;
    return (Start){.program = add_program(
                       learner, start,
                       (SweptProgram){.name = arena_string(arena, event->name),
                                      .path = arena_string(arena, event->program),
                                      .start = start,
                                      .why_dropped = "its program was gone when the command had ended"})};
}

/* Event files are matched to starts in order. An extra file comes from a child that the last start forked to
 * run tests. */
static void begin_file(Learner *learner, const Event *event)
{
    const Key start = key_of_start(event->start.program, event->start.argument_digest);
    Lookalikes *alike = table_find(&learner->lookalikes, start);
    if (alike != NULL && alike->matched < alike->starts.count)
        alike->matched++;
    learner->start =
        alike != NULL ? alike->starts.items[alike->matched - 1] : lost_start(learner, &event->start, start);
    learner->began = event->time;
    learner->in_tests = 0;
    learner->has_failure = false;
    if (!learner->is_sandboxed || learner->only == NULL)
        learner->start.program->has_met_neighbours = learner->start.program->has_shown_all_tests = true;
}

static SweptTest *learn_test(Learner *learner, const Event *event)
{
    SweptProgram *program = learner->start.program;
    SweptTest *test = program_add_test(learner->sweep, program, event->test.id, event->unit);
    test->is_asked |=
        learner->only == NULL || learner->is_sandboxed ||
        pattern_list_matches(learner->only, &(Subject){.program = program->name, .id = test->id});
    return test;
}

static void end_test(Learner *learner, SweptTest *test, const TestEvent *end)
{
    const bool has_run = end->result == ATTEMPT_PASSED || attempt_failed(end->result);
    test->duration = event_duration(end);
    test->has_passed_in_command |= end->result == ATTEMPT_PASSED && test->suspect == NULL;
    test->attempts += has_run;
    test->failures += attempt_failed(end->result);
    test->skips += !has_run && end->is_reached;
    learner->sweep->attempts += has_run && test->is_asked;
    learner->in_tests += test->duration;
}

static void add_suspect(Learner *learner, SweptTest *test, json_t *symptom)
{
    Sweep *sweep = learner->sweep;
    SweptProgram *program = learner->start.program;
    const bool can_start = program->invocation.command.count > 0;
    Suspect *suspect =
        sweep_add_suspect(sweep, (Suspect){program, test, symptom, conditions_of_usual_order(program, test),
                                           "in the command's own run",
                                           can_start ? program_command(sweep, program, (Words){0}) : NULL,
                                           .may_be_timing = true, .state = SUSPECT_WAITING});
    /* The real run, if one follows, will tell whether it passes there. */
    if (learner->is_sandboxed && sweep->command_status != 0)
        suspect->state = SUSPECT_DOUBTED;
}

static void take_failure(Learner *learner, const Event *failure)
{
    SweptProgram *program = learner->start.program;
    SweptTest *test = failure_test(learner->sweep, program, failure);
    Suspect *known = test != NULL ? test->suspect : program->outside_tests;
    learner->has_failure = true;
    if (learner->start.terms.expects_failure)
        return;
    if (known == NULL)
        add_suspect(learner, test, failure_symptom(failure));
    else if (!learner->is_sandboxed)
        known->state = SUSPECT_WAITING;
}

static void end_file(Learner *learner, const Event *event)
{
    SweptProgram *program = learner->start.program;
    const DriverTerms *terms = &learner->start.terms;
    const EndEvent *end = &event->end;
    program->has_ended_well = end->status == 0;
    const Nanoseconds whole = (Nanoseconds)((event->time - learner->began) * SECOND);
    program->overhead = whole > learner->in_tests ? whole - learner->in_tests : 0;
    const bool is_accepted = end->status == 0 || end->status == STATUS_SKIPPED ||
                             end->status == (uint64_t)terms->skip_status || terms->expects_failure ||
                             driver_terms_have_patterns(terms);
    if (!is_accepted && !learner->has_failure && !learner->is_sandboxed && program->outside_tests == NULL)
        add_suspect(learner, NULL,
                    ending_symptom(end->signal != 0 ? W_EXITCODE(0, (int)end->signal)
                                                    : W_EXITCODE((int)end->status, 0)));
}

static void take_event(void *context, const Event *event)
{
    Learner *learner = context;
    if (event->kind == EVENT_RUN_STARTED)
        begin_file(learner, event);
    if (learner->start.program == NULL)
        return;
    if (event->kind == EVENT_TEST_STARTED)
        learn_test(learner, event);
    else if (event->kind == EVENT_TEST_ENDED)
        end_test(learner, learn_test(learner, event), &event->test);
    else if (event->kind == EVENT_TEST_NOT_RUN)
        learn_test(learner, &(Event){.unit = "", .test.id = event->left_out.name});
    else if (event_is_failure(event))
        take_failure(learner, event);
    else if (event->kind == EVENT_RUN_ENDED)
        end_file(learner, event);
}

/* No program can have used more of the machine than the whole command. */
static void guess_demands(const Learner *learner, const Job *job)
{
    const double used = job->demand.processors * (double)job->sweep->command_duration;
    VECTOR_EACH (item, &learner->programs) {
        SweptProgram *program = *item;
        Nanoseconds whole = program->overhead + 1;
        VECTOR_EACH (test, &program->tests)
            whole += (*test)->duration;
        program->demand = job->demand;
        program->demand.processors = fmin(1, used / (double)whole);
    }
}

static void learn_from_run(Job *job)
{
    Learner *learner = job->context;
    Sweep *sweep = job->sweep;
    const int error = job->child.end.start_error;
    if (error > 0)
        progress_say("cannot run %s: %s", sweep->request.command[0], strerror(error));
    sweep->command_status = job->child.end.wait_status;
    sweep->command_duration = clock_now() - job->began;
    sweep->command_was_stopped = job->stopped_at != 0;
    learner->coverage = run_coverage_read(&sweep->arena, learner->files->events);
    learner->start = (Start){0};
    run_notes_read(&sweep->arena, learner->files->events, take_note, learner);
    job_read_events(job, learner->files, take_event, learner);
    table_release(&learner->lookalikes);
    guess_demands(learner, job);
}

static void run_and_learn(Learner *learner, const RunFolder *files, SandboxLevel level)
{
    learner->files = files;
    learner->is_sandboxed = level != SANDBOX_NONE;
    command_run(learner->sweep, files, level, learn_from_run, learner);
}

static bool asks_for_any(const SweptProgram *program)
{
    VECTOR_EACH (test, &program->tests) {
        if ((*test)->is_asked)
            return true;
    }
    return false;
}

static void name_nearest_test(const Learner *learner)
{
    const char *test = learner->coverage.nearest_test;
    const char *program = learner->coverage.nearest_program;
    size_t shortest = SIZE_MAX;
    VECTOR_EACH (candidate, &learner->programs) {
        VECTOR_EACH (other, &(*candidate)->tests) {
            const size_t distance = pattern_list_distance(
                learner->only, &(Subject){.program = (*candidate)->name, .id = (*other)->id});
            if (distance < shortest || test == NULL) {
                shortest = distance;
                test = (*other)->id;
                program = (*candidate)->name;
            }
        }
    }
    progress_say("error: --only matches no test in any program; the nearest is %s, in %s", test, program);
}

static void explain_emptiness(const Learner *learner)
{
    const Sweep *sweep = learner->sweep;
    bool has_tests = learner->coverage.nearest_test != NULL && !learner->coverage.only_has_matched;
    VECTOR_EACH (program, &learner->programs)
        has_tests |= (*program)->tests.count > 0;
    if (has_tests) {
        name_nearest_test(learner);
        return;
    }
    for (size_t i = 0; i < sweep->uncovered.count && i < MOST_EXAMPLES; i++)
        progress_say("not covered: %s: %s", sweep->uncovered.items[i].name, sweep->uncovered.items[i].reason);
    Text output = {0};
    text_add_file_end(&output, sweep->command_files.output);
    progress_say("error: %s ran no test that could be hooked; `repeat-inspect doctor PROGRAM` tells why.%s%s",
                 sweep->request.command[0], output.length > 0 ? " Its output ended with:\n" : "",
                 text_string(&output));
    text_release(&output);
}

/* A run in a sandbox that went wrong may have needed the real machine, so a real run follows. */
static void run_command(Learner *learner)
{
    Sweep *sweep = learner->sweep;
    const bool tries_sandbox = command_prefers_sandbox(sweep);
    if (tries_sandbox)
        run_and_learn(learner, &sweep->command_files, SANDBOX_FULL);
    if (sweep->interruption != 0 ||
        (tries_sandbox && sweep->command_status == 0 && !learner->has_lost_program))
        return;
    run_and_learn(learner, &sweep->command_files, SANDBOX_NONE);
    /* Events do not say which file defines a test, so only the library can apply such a pattern. */
    if (!tries_sandbox && pattern_list_needs_files(learner->only) && sandbox_best_level() >= SANDBOX_FILES &&
        sweep->interruption == 0) {
        const int status = sweep->command_status;
        const RunFolder files = run_folder_named(&sweep->workspace, &sweep->arena, "selection");
        run_and_learn(learner, &files, sandbox_best_level());
        sweep->command_status = status;
    }
}

static void admit(Sweep *sweep, SweptProgram *program)
{
    program->level = sandbox_best_level();
    if (program->level == SANDBOX_NONE && program->why_dropped == NULL)
        program->why_dropped =
            arena_printf(&sweep->arena, "no further run would be safe: %s", sandbox_obstacle());
    VECTOR_EACH (item, &program->tests) {
        SweptTest *test = *item;
        /* Only a sandbox has seen it fail. */
        if (test->suspect != NULL && test->suspect->state == SUSPECT_DOUBTED) {
            test->has_passed_in_command = test->attempts > test->failures;
            program->has_doubts = true;
        }
    }
    program->has_doubts |= program->outside_tests != NULL && program->outside_tests->state == SUSPECT_DOUBTED;
    program->needs_review = true;
    vector_add_in(&sweep->arena, &sweep->programs, program);
}

bool learn_programs(Sweep *sweep)
{
    Text unwanted = {0};
    const char *only = sweep->request.only;
    Learner learner = {.sweep = sweep,
                       .only = only != NULL ? pattern_list_parse(&sweep->arena, only, &unwanted) : NULL};
    text_release(&unwanted);
    run_command(&learner);
    table_release(&learner.by_invocation);
    VECTOR_EACH (entry, &learner.coverage.uncovered) {
        if (learner.only == NULL || pattern_list_matches(learner.only, &(Subject){.id = entry->name}))
            sweep_add_uncovered(sweep, entry->name, entry->reason);
    }
    bool has_work = sweep->interruption != 0 || (only == NULL && sweep->suspects.count > 0);
    VECTOR_EACH (program, &learner.programs) {
        has_work |= asks_for_any(*program);
        if (asks_for_any(*program) || (*program)->suspect_count > 0)
            admit(sweep, *program);
        else
            program_release(*program);
    }
    if (!has_work && !sweep->has_given_up)
        explain_emptiness(&learner);
    return has_work;
}
