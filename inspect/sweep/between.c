#include "inspect/sweep/between.h"

#include "inspect/lib/json.h"
#include "inspect/lib/own_files.h"
#include "inspect/sweep/job.h"
#include "inspect/sweep/progress.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

/* Extra time past its limit, in which it ends its last run and answers. */
#define ALLOWANCE (5 * SECOND)

/* It is shown by experiment, so a diagnosis of the program by itself has nothing to add. */
static void spare_diagnosis(const Sweep *sweep, const Suspect *clash)
{
    VECTOR_EACH (program, &sweep->programs) {
        const SweptTest *test = program_find_test(*program, clash->test->id);
        if (test != NULL && test->suspect != NULL && test->suspect->state == SUSPECT_WAITING &&
            strcmp((*program)->path, clash->program->path) == 0)
            test->suspect->state = SUSPECT_SETTLED;
    }
}

/*
 * The victim may be a script, or a test that has a suspect already, so it gets a program and a test of its
 * own. Of equally sure findings for one test, the result keeps the first.
 */
static void adopt(Sweep *sweep, json_t *finding)
{
    Arena *arena = &sweep->arena;
    SweptProgram *program = arena_alloc(arena, 1, sizeof *program);
    SweptTest *test = arena_alloc(arena, 1, sizeof *test);
    program->name = arena_string(arena, json_get_string(finding, "programName", ""));
    program->path = arena_string(arena, json_get_string(finding, "program", ""));
    *test = (SweptTest){.id = arena_string(arena, json_get_string(finding, "testID", "")), .is_asked = true};
    Suspect *clash = sweep_add_suspect(sweep, (Suspect){.program = program,
                                                        .test = test,
                                                        .state = SUSPECT_SETTLED,
                                                        .finding = json_incref(finding)});
    memmove(sweep->suspects.items + 1, sweep->suspects.items,
            (sweep->suspects.count - 1) * sizeof(Suspect *));
    sweep->suspects.items[0] = clash;
    spare_diagnosis(sweep, clash);
    progress_say("%s: %s fails because of the program %s", program->name, test->id,
                 json_get_string(finding, "otherProgram", ""));
}

static void finish_search(Job *job)
{
    Sweep *sweep = job->sweep;
    json_t *answer = json_load_file(job->files.output, 0, NULL);
    const json_t *findings = json_object_get(answer, "findings");
    for (size_t i = json_array_size(findings); i-- > 0;)
        adopt(sweep, json_array_get(findings, i));
    const char *gap =
        findings != NULL ? json_get_string(answer, "gap", NULL) : "the search for them did not end";
    if (gap != NULL)
        sweep_add_uncovered(sweep, "clashes between programs", arena_string(&sweep->arena, gap));
    json_decref(answer);
}

/* It may start any program at any moment, so one with a lock cannot be hunted meanwhile. */
static bool keeps_others_waiting(const Sweep *sweep)
{
    VECTOR_EACH (program, &sweep->programs) {
        if (!declarations_allow_overlap(&(*program)->declarations, &(*program)->declarations))
            return true;
    }
    return false;
}

void between_start(Sweep *sweep)
{
    const SweepRequest *request = &sweep->request;
    const RunCoverage started = run_coverage_read(&sweep->arena, sweep->command_files.events);
    if (request->shard > 1 || sweep->interruption != 0 || started.programs + started.uncovered.count < 2)
        return;
    Text unwanted = {0};
    const char *inspector = own_executable(&sweep->arena, &unwanted);
    text_release(&unwanted);
    Job *job = inspector != NULL ? job_new(sweep, JOB_OTHER, NULL) : NULL;
    if (job == NULL)
        return;
    Arena *arena = &job->arena;
    const Nanoseconds limit = keeps_others_waiting(sweep) ? request->duration / 2 : request->duration;
    Words *command = &job->child.invocation.command;
    words_add(arena, command, inspector);
    words_add(arena, command, "between");
    words_printf(arena, command, "--limit=%" PRId64 "ms", limit / MILLISECOND + 1);
    if (request->only != NULL)
        words_printf(arena, command, "--only=%s", request->only);
    words_add(arena, command, sweep->command_files.events);
    job->child.invocation.environment = words_of(arena, environ);
    job->child.errors = job->files.errors;
    job->activity = "running programs in pairs";
    job->finish = finish_search;
    job->demand = (Demand){.processors = 1};
    job->ends_by = clock_now() + limit + ALLOWANCE;
    job_start(job);
}
