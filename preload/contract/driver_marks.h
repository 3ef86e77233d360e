/* Variables that mark the processes of a test which a driver, such as ctest, has started. */
#ifndef REPEAT_CONTRACT_DRIVER_MARKS_H
#define REPEAT_CONTRACT_DRIVER_MARKS_H

#include <stdbool.h>
#include <stdlib.h>
#include <unistd.h>

/* TOKEN:DIGESTS, for every process of the test. There is a digest for each word in the test's arguments. */
#define MARK_DRIVER_TEST "LIBREPEAT_DRIVER_TEST"
/* PID:TAP:NAME/COMMAND_LINE asks that process to attempt itself as a whole. TAP is 1 if it may print that. */
#define MARK_WHOLE_TEST "LIBREPEAT_WHOLE_TEST"
/* Inside such an attempt: the folder that a hooked program creates, to say that it does its own attempts. */
#define MARK_WRAPPER "LIBREPEAT_WRAPPER"

/* A driver that uses posix_spawn() does not know its test's ID beforehand, and gives its own, negated. */
static inline bool mark_is_for_this_process(const char *mark)
{
    const long process = mark != NULL ? strtol(mark, NULL, 10) : 0;
    return process < 0 ? -process == getppid() : process == getpid();
}

#endif
