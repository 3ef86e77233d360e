#include "inspect/diagnose/causes/other_programs.h"

#include "inspect/between/search.h"
#include "inspect/lib/event_files.h"
#include "inspect/lib/paths.h"
#include "preload/contract/settings/setting_table.h"
#include "preload/linux/program_file.h"

#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#define GRACE (3 * SECOND)

/* The others run whole, so this takes longer than any other stage. */
enum { DURATIONS_FOR_SEARCH = 12 };

typedef struct Starts {
    const char *command; /* its path */
    bool are_of_others;
} Starts;

static void take_event(void *context, const Event *event)
{
    Starts *starts = context;
    starts->are_of_others |=
        event->kind == EVENT_RUN_STARTED && strcmp(event->start.program, starts->command) != 0;
}

static bool command_starts_others(Runner *runner)
{
    const char *path = runner->request.command[0];
    program_file_find(&runner->arena, getenv("PATH"), path, &path);
    Starts starts = {.command = path_real(&runner->arena, path)};
    Text unwanted = {0};
    event_folder_visit(runner->files.events, (EventVisitor){.take = take_event, .context = &starts},
                       &unwanted);
    text_release(&unwanted);
    return starts.are_of_others;
}

/* `only` may be NULL. */
static Neighbours run_command(Runner *runner, Bench *bench, const char *only)
{
    Arena *arena = &runner->arena;
    const RunFolder files = run_folder_named(&runner->workspace, arena, "command");
    Invocation invocation = {.command = runner->invocation.command, .environment = words_of(arena, environ)};
    invocation_remove_ours(arena, &invocation);
    workspace_preload(&runner->workspace, arena, &invocation);
    invocation_set(arena, &invocation, VARIABLE_LAUNCHER_DIR, files.events);
    invocation_set(arena, &invocation, VARIABLE_WANTS_INVOCATIONS, "1");
    invocation_set(arena, &invocation, VARIABLE_NO_RECORD, "1");
    invocation_set(arena, &invocation, SETTING_PREFIX "ATTEMPTS", "1");
    invocation_set(arena, &invocation, SETTING_PREFIX "ONLY", only);
    if (!run_folder_reset(&files))
        return (Neighbours){0};
    /* A test may hang for good, and what has started by then is still of use. */
    const Nanoseconds now = clock_now();
    const ChildEnd end = child_run(&(Child){.invocation = invocation,
                                            .sandbox = &(Sandbox){.level = runner->sandbox, .files = &files},
                                            .output = files.output,
                                            .errors = files.output,
                                            .deadline = now + (bench->deadline - now) / 3,
                                            .grace = GRACE});
    bench->interruption = end.interruption;
    bench->runs++;
    return neighbours_read(arena, files.events);
}

static const Neighbour *holder_of(Neighbours neighbours, const char *target)
{
    VECTOR_EACH (neighbour, &neighbours) {
        if (table_find(&(*neighbour)->tests_by_id, key_of(target)) != NULL)
            return *neighbour;
    }
    return NULL;
}

/* Where the order is settled, a leftover counts only if the whole command fails on it. */
static Neighbours learn(Runner *runner, Bench *bench, const char *only)
{
    const Neighbours quickly = run_command(runner, bench, only);
    const Neighbour *own = holder_of(quickly, runner->target);
    if (quickly.count < 2 || !bench_is_open(bench) ||
        (own != NULL && own->has_parallel_driver && own->awaited.count == 0 && !own->declarations.runs_alone))
        return quickly;
    neighbours_release(quickly);
    return run_command(runner, bench, NULL);
}

static void keep_prerequisites(Runner *runner, const Neighbour *own)
{
    Text list = {0};
    VECTOR_EACH (awaited, &own->awaited) {
        VECTOR_EACH (test, &(*awaited)->tests) {
            text_add(&list, ",");
            pattern_add_literal(&list, (*test)->id);
        }
    }
    runner->prerequisites = arena_string(&runner->arena, list.bytes);
    text_release(&list);
}

static bool conclude(const Study *study, const Clash *clash)
{
    static const Cause causes[CLASH_KIND_COUNT] = {[CLASH_POLLUTED] = CAUSE_POLLUTED,
                                                   [CLASH_NEEDS_EARLIER] = CAUSE_NEEDS_EARLIER_TEST,
                                                   [CLASH_COLLISION] = CAUSE_COLLISION};
    Arena *arena = &study->runner->arena;
    const ClashWords words = clash_words(arena, clash);
    Experiment *without = study_design(study, WITHOUT_SUSPECT, words.control, (Conditions){0});
    Experiment *with = study_design(study, WITH_SUSPECT, words.experiment, (Conditions){0});
    without->count = with->control = (Count){clash->without.runs, clash->without.failures};
    with->count = (Count){clash->with.runs, clash->with.failures};
    with->requirement = ANY_DIFFERENCE;
    with->symptom = without->symptom = (Symptom){clash->symptom.result, clash->symptom.message,
                                                 clash->symptom.file, clash->symptom.line, false};
    Diagnosis *diagnosis = study->diagnosis;
    if (clash->culprit != NULL)
        vector_add_in(arena, &diagnosis->culprits, clash->culprit);
    diagnosis->other_program = clash->other->name;
    diagnosis->resource = clash->resource;
    diagnosis->command = clash->command;
    return study_conclude_from(
        study, with, without,
        &(Design){.cause = causes[clash->kind], .explanation = words.explanation, .remedy = words.remedy});
}

bool other_programs_try(const Study *study)
{
    Runner *runner = study->runner;
    if (!command_starts_others(runner))
        return false;
    Arena *arena = &runner->arena;
    const Nanoseconds by_duration = DURATIONS_FOR_SEARCH * runner->request.duration;
    const Nanoseconds by_limit = runner_time_left(runner) / 2;
    Bench bench = {.arena = arena,
                   .workspace = &runner->workspace,
                   .deadline = clock_now() + (by_limit < by_duration ? by_limit : by_duration)};
    Text only = {0};
    Text unwanted = {0};
    pattern_add_literal(&only, runner->target);
    runner->activity = "trying the command's other programs";
    const Neighbours neighbours = learn(runner, &bench, text_string(&only));
    const SearchResult result = search_between(
        &bench, neighbours,
        (SearchRequest){.only = pattern_list_parse(arena, text_string(&only), &unwanted), .wants_one = true});
    text_release(&only);
    text_release(&unwanted);
    runner->runs += bench.runs;
    if (bench.interruption != 0) {
        runner_close(runner);
        exit_with_wait_status(W_EXITCODE(0, bench.interruption));
    }
    if (holder_of(neighbours, runner->target) != NULL)
        keep_prerequisites(runner, holder_of(neighbours, runner->target));
    neighbours_release(neighbours);
    if (result.gap != NULL && result.clashes.count == 0)
        words_add(arena, &study->diagnosis->untried, "the command's other programs");
    return result.clashes.count > 0 && conclude(study, &result.clashes.items[0]);
}
