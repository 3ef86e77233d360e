/* What the file actions of a posix_spawn() call will do in the new process. */
#ifndef REPEAT_LINUX_SPAWN_ACTIONS_H
#define REPEAT_LINUX_SPAWN_ACTIONS_H

#include <spawn.h>
#include <stdbool.h>

typedef struct SpawnEffects {
    const char *folder;  /* that it changes to; NULL for none */
    bool has_one_output; /* its stdout and stderr lead to the same place */
} SpawnEffects;

/* With NULL, what this process would pass on as it is. */
SpawnEffects spawn_effects(const posix_spawn_file_actions_t *actions);

#endif
