#include "inspect/sweep/diagnosis.h"

#include "inspect/lib/json.h"
#include "inspect/lib/own_files.h"
#include "inspect/lib/paths.h"
#include "inspect/sweep/job.h"
#include "inspect/sweep/progress.h"
#include "preload/contract/variables.h"

#include <inttypes.h>
#include <string.h>

/* Extra time past its limit, in which diagnose ends its last run and answers. */
#define ALLOWANCE (5 * SECOND)

static bool key_is(const json_t *finding, const char *key, const char *word)
{
    return strcmp(json_get_string(finding, key, ""), word) == 0;
}

int finding_rank(const json_t *finding)
{
    if (finding == NULL || key_is(finding, "cause", "unknown"))
        return json_array_size(json_object_get(finding, "evidence")) > 0;
    return key_is(finding, "confidence", "high")     ? HIGHEST_RANK
           : key_is(finding, "confidence", "medium") ? 3
                                                     : 2;
}

static json_t *unexplained(const Suspect *suspect, const char *why)
{
    Text words = {0};
    text_printf(&words, "It failed %s. %s", suspect->seen_when, why);
    json_t *explanation = json_text(text_string(&words));
    text_release(&words);
    return json_pack("{s:o, s:s, s:s, s:[], s:o, s:O, s:[], s:o, s:n, s:n}", "testID",
                     json_text(suspect->test != NULL ? suspect->test->id : suspect->program->name), "cause",
                     "unknown", "confidence", "low", "culprits", "explanation", explanation, "symptom",
                     suspect->symptom, "evidence", "command", json_text(suspect->replay), "place", "remedy");
}

void suspect_leave_unexplained(Suspect *suspect, const char *why)
{
    if (suspect->finding == NULL)
        suspect->finding = unexplained(suspect, why);
}

/* A diagnosis that never met the failure must not leave the finding without one. */
static json_t *complete(const Suspect *suspect, json_t *answer)
{
    if (!key_is(answer, "cause", "stable") && json_is_object(json_object_get(answer, "symptom")) &&
        json_is_string(json_object_get(answer, "command")))
        return answer;
    json_t *finding =
        unexplained(suspect, "Its diagnosis did not meet the failure again in the time that it had.");
    json_object_set(finding, "evidence", json_object_get(answer, "evidence"));
    json_object_set(finding, "outOfTime", json_object_get(answer, "outOfTime"));
    json_decref(answer);
    return finding;
}

static json_t *read_answer(const Job *job, const Suspect *suspect)
{
    json_t *answer = job->child.end.wait_status == 0 ? json_load_file(job->files.output, 0, NULL) : NULL;
    if (json_is_object(answer))
        return complete(suspect, answer);
    json_decref(answer);
    Text why = {0};
    if (job->stopped_at != 0) {
        text_add(&why, job->sweep->interruption != 0
                           ? "Its diagnosis was interrupted."
                           : "Its diagnosis ran out of time; a longer --duration gives it more.");
    } else {
        text_add(&why, "It could not be diagnosed: ");
        text_add_file_end(&why, job->files.errors);
    }
    json_t *finding = unexplained(suspect, text_string(&why));
    json_object_set_new(finding, "outOfTime", json_boolean(job->stopped_at != 0));
    text_release(&why);
    return finding;
}

static void finish_diagnosis(Job *job)
{
    Suspect *suspect = job->context;
    job->sweep->diagnosis_count++;
    job->sweep->in_diagnoses += clock_now() - job->began;
    json_t *finding = read_answer(job, suspect);
    const bool is_out_of_time =
        json_get_flag(finding, "outOfTime", false) || clock_now() - job->began >= suspect->last_limit;
    const bool goes_on = is_out_of_time && key_is(finding, "confidence", "low");
    if (finding_rank(finding) >= finding_rank(suspect->finding)) {
        json_decref(suspect->finding);
        suspect->finding = finding;
    } else {
        json_decref(finding);
    }
    /* `diagnose` has found no leftover to blame, so the command may provide something, such as a server. */
    if (suspect->fails_in_checks && suspect->test->has_passed_in_command &&
        !suspect->test->has_passed_since &&
        (key_is(suspect->finding, "cause", "always-fails") || finding_rank(suspect->finding) == 0)) {
        suspect->state = SUSPECT_AWAITS_COMMAND;
        return;
    }
    suspect->state = goes_on ? SUSPECT_WAITING : SUSPECT_SETTLED;
    if (!goes_on && job->sweep->interruption == 0)
        progress_say("%s: the cause for %s is %s", suspect->program->name, suspect->test->id,
                     json_get_string(suspect->finding, "cause", ""));
}

static Words command_for(Job *job, const Suspect *suspect, const char *inspector, Nanoseconds limit)
{
    Arena *arena = &job->arena;
    const SweptProgram *program = suspect->program;
    Words command = {0};
    words_add(arena, &command, inspector);
    words_add(arena, &command, "diagnose");
    words_add(arena, &command, "--json");
    words_printf(arena, &command, "--limit=%" PRId64 "ms", limit / MILLISECOND);
    if (job->sweep->request.timeout != 0)
        words_printf(arena, &command, "--timeout=%" PRId64 "ms", job->sweep->request.timeout / MILLISECOND);
    const Words kept = program_variables(arena, program);
    VECTOR_EACH (name, &kept)
        words_printf(arena, &command, "--keep=%s", *name);
    words_add(arena, &command, suspect->test->id);
    words_add(arena, &command, "--");
    VECTOR_EACH (word, &program->invocation.command)
        words_add(arena, &command, *word);
    return command;
}

static void hand_over_conditions(Job *job, const Suspect *suspect)
{
    const char *path = path_join(&job->arena, job->files.path, "seen.json");
    json_object_set_new(suspect->conditions, "failures", json_count(suspect->test->failures));
    json_object_set_new(suspect->conditions, "attempts", json_count(suspect->test->attempts));
    if (suspect->test->has_passed_in_command) {
        json_t *usual = conditions_of_usual_order(suspect->program, suspect->test);
        json_object_set(suspect->conditions, "passedAfter", json_object_get(usual, "before"));
        json_decref(usual);
    }
    if (json_dump_file(suspect->conditions, path, JSON_COMPACT) == 0)
        invocation_set(&job->arena, &job->child.invocation, VARIABLE_SEEN, path);
}

void diagnosis_start(Sweep *sweep, Suspect *suspect, Nanoseconds limit)
{
    SweptProgram *program = suspect->program;
    Job *job = job_new(sweep, JOB_DIAGNOSIS, program);
    if (job == NULL)
        return;
    Text error = {0};
    const char *inspector = own_executable(&job->arena, &error);
    if (inspector == NULL) {
        suspect_leave_unexplained(suspect, text_string(&error));
        suspect->state = SUSPECT_SETTLED;
        text_release(&error);
        return;
    }
    job->child.invocation =
        (Invocation){program->invocation.folder, command_for(job, suspect, inspector, limit),
                     program->invocation.environment};
    hand_over_conditions(job, suspect);
    job->child.errors = job->files.errors;
    job->activity = arena_printf(&job->arena, "diagnosing %s", suspect->test->id);
    job->finish = finish_diagnosis;
    job->context = suspect;
    job->demand = diagnosis_demand(sweep, program);
    job->account = &program->in_diagnoses;
    job->ends_by = clock_now() + limit + ALLOWANCE;
    suspect->state = SUSPECT_IN_DIAGNOSIS;
    suspect->last_limit = limit;
    job_start(job);
}

/* Its experiments compute where the test only sleeps, run two copies at once, and load the processors. */
Demand diagnosis_demand(const Sweep *sweep, const SweptProgram *program)
{
    return (Demand){1, 2 * (program->demand.tasks + sweep->pool.at_first.processors),
                    2 * program->demand.bytes};
}
