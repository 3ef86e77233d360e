/*
 * setjmp() and longjmp() as the program would call them. The library's own calls go straight to libc, but a
 * sanitizer has to see both ends of a jump.
 */
#ifndef REPEAT_ADAPTERS_ESCAPE_H
#define REPEAT_ADAPTERS_ESCAPE_H

#include <setjmp.h>

/* Calls `function`, which may also end by jumping to `place`. */
void call_with_escape(jmp_buf place, void (*function)(void));
_Noreturn void escape_to(jmp_buf place);

#endif
