/* Signals sent to the guard or the supervisor. */
#ifndef REPEAT_SUPERVISOR_PROCESS_SIGNALS_H
#define REPEAT_SUPERVISOR_PROCESS_SIGNALS_H

#include "preload/base/clock.h"

#include <signal.h>
#include <stdbool.h>
#include <time.h>

typedef void (*SignalHandler)(int signal, siginfo_t *info, void *context);

/* Remembers the program's own mask and handlers, and blocks everything. */
void signals_save(void);
void signals_restore(void);
/* Catches what would end the process, but leaves alone what the program was told to ignore. */
void signals_catch(SignalHandler handler);
/*
 * For a process that takes those signals in turn instead. Waits for one, or until `deadline` unless that is
 * 0, and leaves errno alone. 0 for none, or for one that the program was told to ignore.
 */
int signals_await(siginfo_t *info, Nanoseconds deadline);
/* Blocks those signals, and lets the others stop the process as usual. */
void signals_begin_awaiting(void);
void signals_unblock(void);
/* Whether this process has been stopped and continued since the last call. */
bool signals_have_continued(void);
/* From then on `handler` runs again and again, and interrupts whatever waits. Only the first call counts. */
void signals_nag_after(time_t seconds, void (*handler)(int signal));

/* A signal from the terminal has reached the program too. */
bool signal_is_from_terminal(const siginfo_t *info);
/* A test that signals its process group or its parent does not mean us. */
bool signal_is_from_the_run(const siginfo_t *info);
/*
 * A sender that has been reaped could have been anybody. While the program's code runs, or just after that
 * has sent such a signal, the supervisor takes it for part of a test. If it was not, the program has got the
 * same signal, and may still die of it.
 */
bool signal_may_be_from_the_run(const siginfo_t *info, bool program_is_running);
/* For the guard: whether the supervisor has just taken this signal for one of those. */
bool signal_went_to_the_group(const siginfo_t *info);

#endif
