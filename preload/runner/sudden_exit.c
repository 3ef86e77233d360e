#include "preload/runner/sudden_exit.h"

#include "preload/hooking/detours.h"
#include "preload/runner/exit_watch.h"

static void (*original_exit)(int status);

static void on_sudden_exit(int status)
{
    exit_watch_sudden(status);
    original_exit(status);
}

void exits_follow(void)
{
    const Detour detours[] = {
        {"_exit", (Code)on_sudden_exit, (void *)&original_exit},
        {"_Exit", (Code)on_sudden_exit, (void *)&original_exit},
    };
    /* Both names are one function, so a patch serves both, and quick_exit() too. */
    if (!detour_patch(&detours[0]))
        detours_place(detours, sizeof detours / sizeof detours[0]);
}
