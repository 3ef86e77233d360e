/* The only code whose system calls the kernel does not hand over during a watch. For x86-64. */
#ifndef REPEAT_ROLLBACK_IN_PLACE_UNHEARD_H
#define REPEAT_ROLLBACK_IN_PLACE_UNHEARD_H

#include <stdbool.h>
#include <stdint.h>

enum { CALL_ARGUMENTS = 6, LAST_CALL_ERROR = 4095 };

typedef struct Call {
    long number;
    long arguments[CALL_ARGUMENTS];
    bool is_ours;   /* made by the library itself */
    uint64_t *mask; /* the signal mask that the program gets back after it */
} Call;

#define UNHEARD(number, ...) unheard_call(number, (const long[CALL_ARGUMENTS]){__VA_ARGS__})

static inline bool call_has_failed(long result)
{
    return result < 0 && result >= -LAST_CALL_ERROR;
}

#pragma GCC visibility push(hidden)

extern const char unheard_start[];
/* Takes six arguments. Returns a negative error number on failure, and leaves errno alone. */
long unheard_call(long number, const long *arguments);
/* The way back from a signal handler. */
void unheard_return(void);
extern const char unheard_end[];

#pragma GCC visibility pop

#endif
