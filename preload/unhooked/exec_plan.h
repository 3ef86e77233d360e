/*
 * What changes when a driver, or anything else that is not a test, starts a program: the library is put back
 * in an LD_PRELOAD that a build file has overwritten, and a test is marked as one, with what its driver
 * expects of it.
 */
#ifndef REPEAT_UNHOOKED_EXEC_PLAN_H
#define REPEAT_UNHOOKED_EXEC_PLAN_H

#include "preload/base/arena.h"

#include <spawn.h>
#include <stdbool.h>

typedef struct Exec {
    const char *file;
    char *const *arguments;
    char *const *environment;
    bool searches_path;
    bool is_spawn;
    const posix_spawn_file_actions_t *actions; /* may be NULL */
} Exec;

/* From now on this process is a test, and what it starts is its own business. */
void exec_plan_leave_alone(void);

/* Returns `exec` itself unless something is to change. May run between vfork() and exec. */
Exec exec_plan(Arena *arena, Exec exec);

#endif
