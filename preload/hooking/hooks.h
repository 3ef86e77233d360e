/*
 * The one way to hook a function of libc. A caller names the functions and its layer, and
 * this module decides how the calls are caught, what to fall back on, and in which order several hooks of one
 * function run.
 *
 * Hooks stay in place for good, so a hook must pass calls on while its feature is off. Exporting them instead
 * would tax every process that the library passes through.
 */
#ifndef REPEAT_HOOKING_HOOKS_H
#define REPEAT_HOOKING_HOOKS_H

#include "preload/base/code.h"

#include <stdbool.h>
#include <stddef.h>

/* A call passes through the layers from top to bottom. The table in hooks.c says how each is placed. */
typedef enum HookLayer {
    /* These see the calls that modules make to each other, before a mock or a sanitizer does. */
    HOOK_ADAPTER,
    HOOK_SCHEDULE,
    HOOK_HIDDEN_DELAYS,
    HOOK_RAW_SYSCALL,
    HOOK_GENERATORS,
    HOOK_RELATIVES,
    HOOK_COVERAGE,

    /* These are inside libc. They see its inner calls, the library's own, and calls by any other name. */
    HOOK_THREADS,
    HOOK_TRACE,
    HOOK_ENTROPY,
    HOOK_WALL_CLOCK,
    HOOK_FOLDER_ORDER,
    HOOK_HEAP,
    HOOK_CPU_TIME,
    HOOK_EXIT,
    HOOK_VALGRIND,
    HOOK_CRASH,
    HOOK_TRAPS,
    HOOK_IDENTITY,
    HOOK_HELD_LOCKS,
    HOOK_FILES,
    HOOK_IN_PLACE,
    HOOK_LAYER_COUNT
} HookLayer;

typedef struct Hook {
    const char *name;
    Code function;
    /*
     * The function pointer through which the hook passes a call on, or NULL if it never does. It is set
     * before a call can arrive, and changes when another layer joins. It stays NULL if nothing defines the
     * name.
     */
    void *next;
} Hook;

/*
 * Places the hooks. A layer has one hook for each function: of two names for one function, the first counts.
 * Calling it again is cheap, and covers the modules that were loaded since. errno is kept.
 *
 * False when some function could not be hooked as the layer wants, for instance because code cannot be
 * patched while other threads run. Most layers inside libc then still get the calls that modules make by
 * name. A function that nothing defines counts as hooked.
 */
bool hooks_place(HookLayer layer, const Hook *hooks, size_t count);

/*
 * Names a few functions of libc that some layer is going to hook, ending with NULL. The next call that
 * patches libc prepares these too, since each such call costs as much as dozens of functions do.
 */
void hooks_expect(const char *const *names);

/* In a hook: the return address of the hooked call, also if it came through HOOK_PASS_ON(). */
#define HOOK_CALLER hook_caller(__builtin_return_address(0))

/*
 * In a hook: calls `next` so that the layers below see the same HOOK_CALLER. They take a plain call for the
 * library's own. The arguments and the result are integers or pointers, as `long`.
 */
#define HOOK_PASS_ON(next, ...) hook_pass_on(HOOK_CALLER, (Code)(next), (const long[6]){__VA_ARGS__})

/* Whether the address lies in this library's code. */
bool hook_caller_is_library(const void *return_address);

const void *hook_caller(const void *return_address);
long hook_pass_on(const void *caller, Code next, const long arguments[6]);

#endif
