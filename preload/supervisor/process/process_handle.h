/*
 * Signals a process of this run, and never any other.
 *
 * A process ID alone is not to be trusted: a test may have reported it from another namespace, and it may
 * have gone to some other process since. A child that has not been reaped keeps its ID. Any other process is
 * first pinned by a descriptor, then shown to belong to the run, and then signalled through that descriptor.
 */
#ifndef REPEAT_SUPERVISOR_PROCESS_PROCESS_HANDLE_H
#define REPEAT_SUPERVISOR_PROCESS_PROCESS_HANDLE_H

#include <stdbool.h>
#include <sys/types.h>

/* False when there is no such process in this run. */
bool process_signal(pid_t id, int signal);
/* Has a snapshot signal its own child, which works even where /proc cannot be read. */
void process_signal_through(pid_t snapshot, pid_t attempt, int signal);
/* False under qemu-user, where a snapshot must stay to pass on its child's status. */
bool process_adopts_orphans(void);

#endif
