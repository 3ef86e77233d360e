/* Runs a program as though it had been started in our place: it gets our signals, and we can end as it did.
 */
#ifndef REPEAT_RUN_CHILD_H
#define REPEAT_RUN_CHILD_H

#include <sys/types.h>

typedef struct Ending {
    int exec_error; /* an errno value when the program never started, else 0 */
    int wait_status;
    pid_t process;
    int interruption; /* SIGINT or SIGTERM, if we were sent one meanwhile */
} Ending;

/* From here on no signal but SIGKILL ends this process. Call once, before child_run. */
void child_hold_signals(void);

/* `become` runs in a new process that shares our memory, and returns only when its exec has failed. */
Ending child_run(void (*become)(const void *context), const void *context);

_Noreturn void child_end_like(int wait_status);

#endif
