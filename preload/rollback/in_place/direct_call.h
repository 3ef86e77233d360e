/* While system calls are watched, those of this code alone go straight to the kernel. For x86-64. */
#ifndef REPEAT_ROLLBACK_IN_PLACE_DIRECT_CALL_H
#define REPEAT_ROLLBACK_IN_PLACE_DIRECT_CALL_H

#include <stdbool.h>
#include <stdint.h>

enum { CALL_ARGUMENTS = 6, LAST_CALL_ERROR = 4095 };

typedef struct Call {
    long number;
    long arguments[CALL_ARGUMENTS];
    bool is_ours;   /* made by the library itself */
    uint64_t *mask; /* the signal mask that the program gets back after it */
} Call;

#define DIRECT_CALL(number, ...) direct_call(number, (const long[CALL_ARGUMENTS]){__VA_ARGS__})

static inline bool call_has_failed(long result)
{
    return result < 0 && result >= -LAST_CALL_ERROR;
}

#pragma GCC visibility push(hidden)

extern const char direct_calls_start[];
/* Takes six arguments. Returns a negative error number on failure, and leaves errno alone. */
long direct_call(long number, const long *arguments);
/* Returns from a signal handler. */
void direct_sigreturn(void);
extern const char direct_calls_end[];

#pragma GCC visibility pop

#endif
