#include "preload/adapters/escape.h"

/* The loader fills in a pointer with the definition that the program uses. */
static __typeof__(&_setjmp) volatile program_setjmp = _setjmp;
static __typeof__(&_longjmp) volatile program_longjmp = _longjmp;

/* The compiler cannot know that the pointer returns twice, so nothing is used after the second return. */
__attribute__((noinline)) void call_with_escape(jmp_buf place, void (*function)(void))
{
    if (program_setjmp(place) == 0)
        function();
    /* No tail call: the jump needs this frame. */
    __asm__ volatile("" ::: "memory");
}

void escape_to(jmp_buf place)
{
    program_longjmp(place, 1);
    __builtin_unreachable();
}
