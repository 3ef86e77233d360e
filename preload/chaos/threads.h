/* Hooks where threads and forked processes start, lock, signal and sleep, for the `sched` and `stack` modes.
 */
#ifndef REPEAT_CHAOS_THREADS_H
#define REPEAT_CHAOS_THREADS_H

/* For each attempt, to cover the modules that were loaded since the last. */
void threads_hook(void);

#endif
