/*
 * The two processes between a command and its sandboxed program.
 *
 *     outer keeper      the process that was started; it ends as the program did
 *     └─ inner keeper   process 1 of the new IDs, if there are any; its end is that of all inside
 *        └─ program
 *
 * Process 1 cannot be the program, because the kernel keeps signals from it, and cannot pass a signal on as
 * its own ending for the same reason.
 */
#ifndef REPEAT_LIB_SANDBOX_KEEPERS_H
#define REPEAT_LIB_SANDBOX_KEEPERS_H

#include "preload/base/text.h"

#include <signal.h>

typedef struct Keepers {
    pid_t outer;
    int to_outer; /* a pipe for the program's wait status */
    sigset_t mask;
    struct sigaction child_action;
} Keepers;

/* Returns in the inner keeper. */
bool keepers_start(Keepers *keepers, Text *error);
/* In a new /proc. Otherwise each run would have the same IDs, and so the same seeds if it takes them for
 * that. */
void keepers_vary_process_ids(const Keepers *keepers);
/* Returns in the program. */
bool keepers_start_program(const Keepers *keepers, Text *error);

#endif
