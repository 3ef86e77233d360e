#include "inspect/sweep/diagnosis.h"

#include "inspect/lib/json.h"
#include "inspect/lib/own_files.h"
#include "inspect/sweep/hunt.h"
#include "inspect/sweep/job.h"
#include "inspect/sweep/progress.h"

#include <inttypes.h>
#include <string.h>

/* Extra time past its limit, because diagnose finishes the run that it has begun. */
#define ALLOWANCE (5 * SECOND)

void suspect_leave_unexplained(Suspect *suspect, const char *why)
{
    Text explanation = {0};
    text_printf(&explanation, "It failed %s. %s", suspect->seen_when, why);
    suspect->finding = json_pack(
        "{s:o, s:s, s:s, s:[], s:o, s:O, s:[], s:o, s:n, s:n}", "testID",
        suspect->test != NULL ? json_text(suspect->test->id) : json_text(suspect->program->name), "cause",
        "unknown", "confidence", "low", "culprits", "explanation", json_text(text_string(&explanation)),
        "symptom", suspect->symptom, "evidence", "command", json_text(suspect->replay), "place", "remedy");
    text_release(&explanation);
}

/* NULL, with the reason in `why`, when there is no answer. */
static json_t *run_diagnose(Sweep *sweep, const Suspect *suspect, Nanoseconds limit, Text *why)
{
    Arena *arena = &sweep->arena;
    const SweptProgram *program = suspect->program;
    const char *inspector = own_executable(arena, why);
    if (inspector == NULL || !job_prepare(sweep))
        return NULL;
    const Nanoseconds timeout = hunt_timeout(sweep, program);
    Words command = {0};
    words_add(arena, &command, inspector);
    words_add(arena, &command, "diagnose");
    words_add(arena, &command, "--json");
    words_printf(arena, &command, "--limit=%" PRId64 "ms", limit / MILLISECOND);
    words_printf(arena, &command, "--timeout=%" PRId64 "ms", timeout / MILLISECOND);
    const Words kept = program_variables(arena, program);
    for (size_t i = 0; i < kept.count; i++)
        words_printf(arena, &command, "--keep=%s", kept.items[i]);
    words_add(arena, &command, suspect->test->id);
    words_add(arena, &command, "--");
    VECTOR_EACH (word, &program->invocation.command)
        words_add(arena, &command, *word);

    const ChildEnd end = job_run(
        sweep, &(Job){.invocation = {program->invocation.folder, command, program->invocation.environment},
                      .keeps_errors_apart = true,
                      .deadline = clock_now() + limit + ALLOWANCE,
                      .activity = arena_printf(arena, "diagnosing %s", suspect->test->id)});
    json_t *finding = end.wait_status == 0 ? json_load_file(sweep->files.output, 0, NULL) : NULL;
    if (json_is_object(finding))
        return finding;
    json_decref(finding);
    if (end.was_stopped) {
        text_add(why, sweep->interruption != 0
                          ? "Its diagnosis was interrupted."
                          : "Its diagnosis ran out of time; a longer --duration gives it more.");
    } else {
        text_add(why, "It could not be diagnosed: ");
        text_add_file_end(why, sweep->files.errors);
    }
    return NULL;
}

/* `diagnose` has found no leftover to blame, so the command must provide something, such as a server. */
static void set_aside(Sweep *sweep, Suspect *suspect)
{
    sweep_add_uncovered(
        sweep, arena_printf(&sweep->arena, "%s: %s", suspect->program->name, suspect->test->id),
        "it passed in the command's run but always fails outside it, so it may need something "
        "that the command sets up");
    json_decref(suspect->finding);
    suspect->finding = json_null();
}

void suspect_diagnose(Sweep *sweep, Suspect *suspect, Nanoseconds limit)
{
    if (suspect->test == NULL) {
        suspect_leave_unexplained(suspect, "The failure belongs to no test that could be diagnosed.");
        return;
    }
    Text why = {0};
    json_t *finding = run_diagnose(sweep, suspect, limit, &why);
    const char *cause = json_get_string(finding, "cause", "");
    if (finding == NULL) {
        suspect_leave_unexplained(suspect, text_string(&why));
    } else if (strcmp(cause, "stable") == 0) {
        suspect_leave_unexplained(suspect,
                                  "Its diagnosis did not meet the failure again in the time that it had.");
        json_object_set(suspect->finding, "evidence", json_object_get(finding, "evidence"));
        json_decref(finding);
    } else {
        suspect->finding = finding;
        if (strcmp(cause, "always-fails") == 0 && suspect->test->has_passed_in_command &&
            !suspect->test->has_passed_since)
            set_aside(sweep, suspect);
    }
    if (json_is_object(suspect->finding) && sweep->interruption == 0)
        progress_say("%s: the cause for %s is %s", suspect->program->name, suspect->test->id,
                     json_get_string(suspect->finding, "cause", ""));
    text_release(&why);
}
