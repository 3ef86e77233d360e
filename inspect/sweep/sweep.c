#include "inspect/sweep/sweep.h"

SweptTest *program_find_test(const SweptProgram *program, const char *id)
{
    return id == NULL ? NULL : key_table_find(&program->tests_by_id, key_of(id));
}

const char *sweep_path(Sweep *sweep, const char *name)
{
    Text path = {0};
    text_printf(&path, "%s/%s", sweep->folder, name);
    const char *kept = arena_string(&sweep->arena, text_string(&path));
    text_release(&path);
    return kept;
}

void sweep_add_uncovered(Sweep *sweep, const char *name, const char *reason)
{
    sweep->uncovered = arena_grow(&sweep->arena, sweep->uncovered, sweep->uncovered_count, sizeof(Uncovered));
    sweep->uncovered[sweep->uncovered_count++] = (Uncovered){name, reason};
}

void sweep_add_suspect(Sweep *sweep, Suspect suspect)
{
    *(suspect.test != NULL ? &suspect.test->is_suspect : &suspect.program->has_failed_outside_tests) = true;
    suspect.program->suspect_count++;
    sweep->suspects = arena_grow(&sweep->arena, sweep->suspects, sweep->suspect_count, sizeof(Suspect));
    sweep->suspects[sweep->suspect_count++] = suspect;
}
