#include "preload/runner/parent.h"

#include "preload/hooking/hooks.h"
#include "preload/ipc/client.h"

static pid_t (*original_getppid)(void);
static pid_t kept_parent;

static pid_t on_getppid(void)
{
    return client_is_ours() ? kept_parent : original_getppid();
}

void parent_keep(pid_t parent)
{
    kept_parent = parent;
    hooks_place(HOOK_RELATIVES, &(Hook){"getppid", (Code)on_getppid, &original_getppid}, 1);
}
