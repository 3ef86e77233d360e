/* The stacks of a test that crashed or hung. They are copied in time, and unwound only for a failure. */
#ifndef REPEAT_SUPERVISOR_RECORD_BACKTRACE_H
#define REPEAT_SUPERVISOR_RECORD_BACKTRACE_H

#include "preload/events/event.h"

#include <sys/types.h>

/* The stacks of the processes on one channel. Those of a crash lie in shared memory, and those of a hang
 * here. */
typedef struct Stacks {
    uint32_t channel;
    Text sample;
    const char *obstacle; /* why the hang has no sample */
    Nanoseconds time;     /* of the hang; 0 for none */
} Stacks;

/* Call before the step is ended. `process` is the one on the channel, even when the test runs in its child.
 */
void backtrace_sample_hang(Stacks *stacks, pid_t process);
/* The same when the framework is about to send that child SIGKILL. It is left stopped. */
void backtrace_sample_before_kill(Stacks *stacks, pid_t process);
/* For a test that is to run on. */
void backtrace_sample_running(Stacks *stacks, pid_t process);
/* Gives a failure's event its frames, if there are any. They last until the next call. */
void backtrace_attach(TestEvent *event, Stacks *stacks, uint64_t earlier_failures);

#endif
