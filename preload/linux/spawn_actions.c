#include "preload/linux/spawn_actions.h"

#include "preload/base/files.h"

#include <unistd.h>

/* glibc has no call that reads an action back. It has kept this layout since it got the chdir action. */
struct __spawn_action {
    enum { SPAWN_CLOSE, SPAWN_DUP2, SPAWN_OPEN, SPAWN_CHDIR } kind;
    union {
        struct {
            int from, to;
        } dup2;
        struct {
            int descriptor;
            const char *path;
            int flags;
            mode_t mode;
        } open;
        const char *folder;
    };
};

/* Where `descriptor` leads after the first `count` actions. */
static FileIdentity identity_after(const struct __spawn_action *actions, int count, int descriptor)
{
    while (count-- > 0) {
        if (actions[count].kind == SPAWN_OPEN && actions[count].open.descriptor == descriptor)
            return (FileIdentity){0};
        if (actions[count].kind == SPAWN_DUP2 && actions[count].dup2.to == descriptor)
            descriptor = actions[count].dup2.from;
    }
    return file_identity(descriptor);
}

SpawnEffects spawn_effects(const posix_spawn_file_actions_t *actions)
{
    const struct __spawn_action *list = actions != NULL ? actions->__actions : NULL;
    const int count = actions != NULL ? actions->__used : 0;
    const FileIdentity output = identity_after(list, count, STDOUT_FILENO);
    SpawnEffects effects = {.has_one_output =
                                output.inode != 0 &&
                                file_identity_equal(output, identity_after(list, count, STDERR_FILENO))};
    for (int i = 0; i < count; i++) {
        if (list[i].kind == SPAWN_CHDIR)
            effects.folder = list[i].folder;
    }
    return effects;
}
