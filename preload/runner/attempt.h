/* The attempt that this process is making. */
#ifndef REPEAT_RUNNER_ATTEMPT_H
#define REPEAT_RUNNER_ATTEMPT_H

#include "preload/ipc/protocol.h"
#include "preload/runner/engine.h"

typedef struct Attempt {
    Assignment assignment; /* ACTION_GO_ON between units */
    bool has_failed;
    uint64_t random;
} Attempt;

extern Attempt attempt;

/* Makes the program as a whole the unit. Returns once in each attempt. */
void attempt_begin_process_unit(bool machine_output);
/* For a new image, which keeps quiet on its way to the unit. */
void attempt_begin_fast_forward(void);
/* From here until exit_watch_end(), exit() asks the supervisor before it runs the program's handlers. */
void exit_watch_begin(void);
void exit_watch_end(void);

/* False, with nothing set, in a process that a test forked. */
bool step_set_phase(uint32_t phase);

#endif
