/* The calling thread's stack as text, for `diagnose` to turn into lines of source. */
#ifndef REPEAT_CHAOS_CALL_STACK_H
#define REPEAT_CHAOS_CALL_STACK_H

#include "preload/hooking/module.h"

#include <stddef.h>

/* Loads libc's unwinder, which allocates. Call it before any hook or signal handler writes a stack. */
void call_stack_prepare(void);
/*
 * Writes as many frames as fit, from the inside out and without the library's own. Each is PATH+0xOFFSET and
 * a tab, and the offset lies inside the call. errno is kept.
 *
 * In a signal handler, `interrupted` is the instruction that the signal came before, and otherwise NULL. The
 * frames then begin there, with the byte before it.
 */
void call_stack_write(char *frames, size_t size, const void *interrupted);
/* Also for the program, which the loader gives no name. */
const char *module_path(const Module *module);

#endif
