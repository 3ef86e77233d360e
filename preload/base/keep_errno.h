/* Tests read errno without clearing it first, so it must be as the program left it. */
#ifndef REPEAT_BASE_KEEP_ERRNO_H
#define REPEAT_BASE_KEEP_ERRNO_H

#include <errno.h>

static inline void errno_put_back(const int *saved)
{
    errno = *saved;
}

/* Puts errno back when the block is left. Not for a block that calls the program's code. */
#define KEEP_ERRNO const int kept_errno __attribute__((cleanup(errno_put_back), unused)) = errno

#endif
