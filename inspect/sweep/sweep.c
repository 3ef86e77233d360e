#include "inspect/sweep/sweep.h"

SweptTest *program_find_test(const SweptProgram *program, const char *id)
{
    return id == NULL ? NULL : table_find(&program->tests_by_id, key_of(id));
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
    vector_add_in(&sweep->arena, &sweep->uncovered, (Uncovered){name, reason});
}

void sweep_add_suspect(Sweep *sweep, Suspect suspect)
{
    *(suspect.test != NULL ? &suspect.test->is_suspect : &suspect.program->has_failed_outside_tests) = true;
    suspect.program->suspect_count++;
    vector_add_in(&sweep->arena, &sweep->suspects, suspect);
}
