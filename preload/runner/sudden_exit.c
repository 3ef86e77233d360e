#include "preload/runner/sudden_exit.h"

#include "preload/base/vector.h"
#include "preload/hooking/hooks.h"
#include "preload/runner/exit_watch.h"

static void (*original_exit)(int status);

static void on_sudden_exit(int status)
{
    exit_watch_sudden(status);
    original_exit(status);
}

void exits_follow(void)
{
    const Hook hooks[] = {
        {"_exit", (Code)on_sudden_exit, &original_exit},
        {"_Exit", (Code)on_sudden_exit, &original_exit},
    };
    hooks_place(HOOK_EXIT, hooks, COUNT_OF(hooks));
}
