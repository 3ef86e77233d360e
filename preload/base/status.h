/* The exit statuses that are ours rather than the test program's. */
#ifndef REPEAT_BASE_STATUS_H
#define REPEAT_BASE_STATUS_H

#include <stdbool.h>
#include <sys/wait.h>

enum {
    STATUS_FAILED = 1,
    STATUS_BAD_INPUT = 2,
    STATUS_CANNOT_GO_ON = 70,
    STATUS_SKIPPED = 77,
    STATUS_TIMED_OUT = 124,
};

static inline bool status_looks_green(int wait_status)
{
    return wait_status == 0 || wait_status == W_EXITCODE(STATUS_SKIPPED, 0);
}

#endif
