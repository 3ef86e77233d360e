#include "inspect/sweep/sweep.h"

#include "inspect/lib/json.h"
#include "inspect/lib/noted_start.h"
#include "preload/base/plain.h"
#include "preload/contract/patterns/pattern.h"

#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#define SHORTEST_TIMEOUT (3 * SECOND)

enum { TIMEOUT_FACTOR = 10 };

Nanoseconds sweep_time_left(const Sweep *sweep)
{
    return sweep->interruption != 0 || sweep->has_given_up
               ? 0
               : clamp_time(sweep->deadline - clock_now(), 0, INT64_MAX);
}

void sweep_add_uncovered(Sweep *sweep, const char *name, const char *reason)
{
    VECTOR_EACH (entry, &sweep->uncovered) {
        if (strcmp(entry->name, name) == 0 && strcmp(entry->reason, reason) == 0)
            return;
    }
    vector_add_in(&sweep->arena, &sweep->uncovered, (Uncovered){name, reason});
}

void sweep_release(Sweep *sweep)
{
    VECTOR_EACH (suspect, &sweep->suspects) {
        json_decref((*suspect)->symptom);
        json_decref((*suspect)->conditions);
        json_decref((*suspect)->finding);
    }
    VECTOR_EACH (program, &sweep->programs)
        program_release(*program);
    arena_release(&sweep->arena);
}

Key key_of_start(const char *path, Digest arguments)
{
    return key_mix(key_of(path), key_of(arguments.text));
}

SweptTest *program_find_test(const SweptProgram *program, const char *id)
{
    return id == NULL ? NULL : table_find(&program->tests_by_id, key_of(id));
}

SweptTest *program_add_test(Sweep *sweep, SweptProgram *program, const char *id, const char *unit)
{
    SweptTest *test = table_get(&program->tests_by_id, key_of(id), &sweep->arena);
    if (test->id != NULL)
        return test;
    test->id = arena_string(&sweep->arena, id);
    vector_add_in(&sweep->arena, &program->tests, test);
    if (*unit != '\0' && table_find(&program->first_test_of_unit, key_of(unit)) == NULL)
        table_add(&program->first_test_of_unit, key_of(unit), test);
    return test;
}

const char *program_selection(Arena *arena, const SweptProgram *program, TestList tests)
{
    if (tests.count == program->tests.count && program->has_shown_all_tests)
        return NULL;
    Text only = {0};
    /* A rules file has room for only so many. */
    for (size_t i = 0;
         i < tests.count && only.length + 4 * strlen(tests.items[i]->id) < LONGEST_PATTERN_LIST / 2; i++) {
        text_add(&only, i > 0 ? ", " : "");
        pattern_add_literal(&only, tests.items[i]->id);
    }
    const char *kept = arena_string(arena, only.bytes);
    text_release(&only);
    return kept;
}

bool program_can_run(const SweptProgram *program)
{
    return program->level != SANDBOX_NONE && program->invocation.command.count > 0;
}

bool program_has_fixtures(const SweptProgram *program)
{
    return program->declarations.setup != NULL || program->declarations.cleanup != NULL;
}

void program_release(SweptProgram *program)
{
    table_release(&program->tests_by_id);
    table_release(&program->first_test_of_unit);
}

Nanoseconds program_timeout(const Sweep *sweep, const SweptProgram *program)
{
    Nanoseconds longest = 0;
    VECTOR_EACH (test, &program->tests) {
        if ((*test)->attempts > (*test)->failures && (*test)->duration > longest)
            longest = (*test)->duration;
    }
    return sweep->request.timeout != 0 ? sweep->request.timeout
                                       : SHORTEST_TIMEOUT + TIMEOUT_FACTOR * (longest + program->overhead);
}

Words program_variables(Arena *arena, const SweptProgram *program)
{
    const Words entries = invocation_beyond_ours(arena, &program->invocation).environment;
    Words names = {0};
    VECTOR_EACH (entry, &entries)
        words_add(arena, &names, arena_copy(arena, *entry, strcspn(*entry, "=")));
    return names;
}

const char *program_command(Sweep *sweep, const SweptProgram *program, Words settings)
{
    Arena *arena = &sweep->arena;
    const Invocation needed = invocation_beyond_ours(arena, &program->invocation);
    const RedactedInvocation redacted = invocation_redact(arena, &needed);
    CommandPrefix prefix = {.variables = settings};
    workspace_preload_in_command(&sweep->workspace, arena, &prefix);
    if (settings.count > 0)
        sandbox_wrap_command(arena, &prefix, &(Sandbox){.level = program->level});
    Text line = {0};
    invocation_add_command(&line, &redacted, &prefix);
    const char *kept = arena_string(arena, text_string(&line));
    text_release(&line);
    return kept;
}

Nanoseconds event_duration(const TestEvent *end)
{
    return end->duration > 0 && end->duration < 1e6 ? (Nanoseconds)(end->duration * SECOND) : 0;
}

SweptTest *failure_test(Sweep *sweep, SweptProgram *program, const Event *failure)
{
    if (failure->test.id != NULL)
        return program_add_test(sweep, program, failure->test.id, failure->unit);
    return table_find(&program->first_test_of_unit, key_of(failure->unit));
}

json_t *failure_symptom(const Event *failure)
{
    const EventPlace place = issue_place(&failure->test);
    return json_pack("{s:s, s:s, s:s, s:o}", "result", attempt_result_name(failure->test.result), "message",
                     failure->test.message, "file", place.file, "line", json_count(place.line));
}

json_t *program_symptom(const char *result, const char *what)
{
    return json_pack("{s:s, s:o, s:s, s:i}", "result", result, "message",
                     json_sprintf("the program %s, although no test failed", what), "file", "", "line", 0);
}

json_t *ending_symptom(int wait_status)
{
    const bool is_crash = WIFSIGNALED(wait_status);
    char what[32];
    snprintf(what, sizeof what, "ended with %s %d", is_crash ? "signal" : "status",
             is_crash ? WTERMSIG(wait_status) : WEXITSTATUS(wait_status));
    return program_symptom(is_crash ? "crash" : "error", what);
}

json_t *conditions_of_usual_order(const SweptProgram *program, const SweptTest *test)
{
    json_t *before = json_array();
    for (size_t i = 0; test != NULL && program->tests.items[i] != test; i++)
        json_array_append_new(before, json_text(program->tests.items[i]->id));
    return json_pack("{s:{}, s:o}", "settings", "before", before);
}

static Suspect **place_of(const Suspect *suspect)
{
    return suspect->test != NULL ? &suspect->test->suspect : &suspect->program->outside_tests;
}

Suspect *sweep_add_suspect(Sweep *sweep, Suspect suspect)
{
    Suspect *kept = *place_of(&suspect) = arena_alloc(&sweep->arena, 1, sizeof *kept);
    *kept = suspect;
    suspect.program->suspect_count++;
    vector_add_in(&sweep->arena, &sweep->suspects, kept);
    return kept;
}

void suspect_clear(Suspect *suspect)
{
    suspect->state = SUSPECT_CLEARED;
    suspect->program->suspect_count--;
    suspect->program->needs_review = true;
    if (suspect->found_by != NULL)
        suspect->found_by->suspect_count--;
    *place_of(suspect) = NULL;
}
