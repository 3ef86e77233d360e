#include "inspect/sweep/sweep.h"

#include "preload/base/plain.h"
#include <stdlib.h>

#include <string.h>

SweptTest *program_find_test(const SweptProgram *program, const char *id)
{
    return id == NULL ? NULL : table_find(&program->tests_by_id, key_of(id));
}

/* Python, and so meson, sets LC_CTYPE for itself. */
static bool belongs_to_driver(const char *entry)
{
    return variable_is_bookkeeping(entry) || plain_after(entry, "LD_PRELOAD=") != NULL ||
           plain_after(entry, "LC_CTYPE=") != NULL;
}

Words program_variables(Arena *arena, const SweptProgram *program)
{
    Words names = {0};
    VECTOR_EACH (entry, &program->invocation.environment) {
        const size_t length = strcspn(*entry, "=");
        const char *name = arena_copy(arena, *entry, length);
        const char *ours = getenv(name);
        if ((*entry)[length] == '=' && !belongs_to_driver(*entry) &&
            (ours == NULL || strcmp(ours, *entry + length + 1) != 0))
            words_add(arena, &names, name);
    }
    return names;
}

const char *program_command(Sweep *sweep, const SweptProgram *program, Words settings)
{
    Arena *arena = &sweep->arena;
    Invocation needed = {.folder = program->invocation.folder, .command = program->invocation.command};
    Words names = program_variables(arena, program);
    words_add(arena, &names, "LD_PRELOAD");
    VECTOR_EACH (name, &names)
        invocation_set(arena, &needed, *name, invocation_variable(&program->invocation, *name));
    const RedactedInvocation redacted = invocation_redact(arena, &needed);
    CommandPrefix prefix = {.variables = settings};
    workspace_preload_in_command(&sweep->workspace, arena, &prefix);
    Text line = {0};
    invocation_add_command(&line, &redacted, &prefix);
    const char *kept = arena_string(arena, text_string(&line));
    text_release(&line);
    return kept;
}

void sweep_add_uncovered(Sweep *sweep, const char *name, const char *reason)
{
    vector_add_in(&sweep->arena, &sweep->uncovered, (Uncovered){name, reason});
}

void sweep_add_suspect(Sweep *sweep, Suspect suspect)
{
    *(suspect.test != NULL ? &suspect.test->is_suspect : &suspect.program->has_failed_outside_tests) = true;
    suspect.program->suspect_count++;
    vector_add_in(&sweep->arena, &sweep->suspects, suspect);
}
