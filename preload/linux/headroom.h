/* What the limits of the user, the control group and the machine leave for further processes. */
#ifndef REPEAT_LINUX_HEADROOM_H
#define REPEAT_LINUX_HEADROOM_H

#include <stdint.h>
#include <sys/types.h>

typedef struct Headroom {
    uint64_t tasks; /* processes and threads; UINT64_MAX when nothing limits them */
    uint64_t bytes;
    uint32_t processors; /* that may be used, whether they are busy or not */
} Headroom;

Headroom headroom_read(void);

/* What a process and its descendants hold at this moment. */
typedef struct Census {
    uint64_t tasks;
    uint64_t runnable; /* unlike CPU time, this does not shrink when other programs load the machine */
    uint64_t bytes;    /* pages that they share count once for each */
} Census;

/* All zero when /proc does not list children, since the tree would then seem idle. */
Census census_take(pid_t root);

#endif
