/* The only code whose system calls the kernel does not hand over during a watch. For x86-64. */
#ifndef REPEAT_ROLLBACK_IN_PLACE_UNHEARD_H
#define REPEAT_ROLLBACK_IN_PLACE_UNHEARD_H

#pragma GCC visibility push(hidden)

extern const char unheard_start[];
/* Takes six arguments. Returns a negative error number on failure, and leaves errno alone. */
long unheard_call(long number, const long *arguments);
/* The way back from a signal handler. */
void unheard_return(void);
extern const char unheard_end[];

#pragma GCC visibility pop

#endif
