/*
 * Sends the calls that the loaded modules make to a libc function through a hook, by rewriting their PLT
 * slots.
 *
 * An exported hook would tax every process, and patching libc's code is unsafe while threads run. A slot is
 * one word, and the function's address as the program sees it does not change. Detours stay in place, so a
 * hook must pass calls through while its mode is off.
 */
#ifndef REPEAT_HOOKING_DETOURS_H
#define REPEAT_HOOKING_DETOURS_H

#include "preload/base/code.h"
#include "preload/hooking/module.h"

typedef struct Detour {
    const char *name;
    Code hook;
    void *original; /* the function pointer that the hook calls; set before any call can reach the hook */
} Detour;

/* The module whose definition of the function the loader prefers, or NULL. */
const Module *module_defining(const char *name);
/* Call again to cover modules that were loaded since. */
void detours_place(const Detour *detours, size_t count);
/*
 * Patches the function itself instead, which also catches the modules that call it through its address.
 * False, with nothing changed, when that is not safe now. After true, never pass this detour to either
 * function again.
 */
bool detour_patch(const Detour *detour);
/* The same for the definition in this module, which may be NULL. */
bool detour_patch_in(const Module *module, const Detour *detour);
/*
 * The same for libc's own functions, beneath any library that stands in for them, so that libc's inner calls
 * are caught too. Of an indirect function it patches the resolver. False unless all were patched; the rest
 * get their slots rewritten.
 */
bool detours_patch_libc(const Detour *detours, size_t count);
/* Points every slot that holds `from` at `to`: for an indirect function, the slots that are resolved already.
 */
void detours_retarget(Code from, Code to);

#endif
