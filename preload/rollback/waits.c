#include "preload/rollback/waits.h"

#include "preload/hooking/detours.h"

#include <errno.h>

static pid_t (*original_waitpid)(pid_t child, int *status, int options);

static pid_t on_waitpid(pid_t child, int *status, int options)
{
    const pid_t ended = original_waitpid(child, status, options);
    return ended < 0 && errno == ECHILD && child > 0 ? engine_wait_for_orphan(child, status, options) : ended;
}

void waits_follow(void)
{
    detours_place(&(Detour){"waitpid", (Code)on_waitpid, (void *)&original_waitpid}, 1);
}
