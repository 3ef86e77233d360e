/* Finds and ends the processes that a run has started, through /proc. */
#ifndef REPEAT_SUPERVISOR_PROCESS_PROCESS_TREE_H
#define REPEAT_SUPERVISOR_PROCESS_PROCESS_TREE_H

#include "preload/base/clock.h"
#include "preload/linux/process_info.h"

Birth youngest_child_birth(pid_t parent);

typedef struct Victims {
    pid_t alone; /* ended without its children, unless `is_root` picks them; 0 for none */
    /* Picks processes that are ended with all their descendants. */
    bool (*is_root)(const ProcessInfo *process, const void *context);
    const void *context;
} Victims;

/* Sends `signal` (0: none) and waits up to `grace`, then kills what is left. Returns once all are gone. */
void processes_end(const Victims *victims, int signal, Nanoseconds grace);
void descendants_end(int signal, Nanoseconds grace);
/* Kills and reaps the children born after `spared`, and all that they started. Needs no memory. */
void children_sweep(Birth spared);
/* Kills one process and waits until it is gone. */
void process_kill(pid_t id);
/* Makes processes_end() stop waiting. Safe in a signal handler. */
void processes_hurry(bool hurry);

#endif
