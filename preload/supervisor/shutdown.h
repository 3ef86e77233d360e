/* The ways in which a run ends, and what is said before it does. */
#ifndef REPEAT_SUPERVISOR_SHUTDOWN_H
#define REPEAT_SUPERVISOR_SHUTDOWN_H

#include "preload/supervisor/state.h"

/* The program left before it could report a failure, so a status of 0 or 77 must not get through. */
void run_expect_failure_if(Supervisor *supervisor, bool condition);

/* As the program did. */
_Noreturn void run_end(Supervisor *supervisor, int wait_status);
/* For a program that supervises itself, from its last exit handler. */
void run_end_within(Supervisor *supervisor, int status);
/* Bad settings. With NULL the cause has been given already. */
_Noreturn void run_refuse(Supervisor *supervisor, const char *cause);
_Noreturn void run_give_up(Supervisor *supervisor, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Cuts short whatever the supervisor waits for, so that it can end the run. `signal` is the cause, or 0 when
 * the guard is gone. Safe in a signal handler. */
void run_hurry(int signal);
bool run_is_hurried(void);
/* `sent_on` goes to the program first, unless it is 0. */
_Noreturn void run_interrupt(Supervisor *supervisor, int signal, int sent_on);
/* The guard has been killed, so nobody is left to hear of the result. */
_Noreturn void run_abandon(Supervisor *supervisor);

#endif
