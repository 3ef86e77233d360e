/* The ways in which a run ends, and what is said before it does. */
#ifndef REPEAT_SUPERVISOR_SHUTDOWN_H
#define REPEAT_SUPERVISOR_SHUTDOWN_H

#include <stdbool.h>

/* The program is inside exit(), and what that means has been dealt with. */
void run_note_ending(void);
bool run_is_ending(void);
/* The program left before it could report a failure, so a status of 0 or 77 must not get through. */
void run_expect_failure_if(bool condition);

/* As the program did. */
_Noreturn void run_end(int wait_status);
/* For a program that supervises itself, from its last exit handler. */
void run_end_within(int status);
/* Bad settings. With NULL the cause has been given already. */
_Noreturn void run_refuse(const char *cause);
_Noreturn void run_give_up(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Cuts short whatever the supervisor waits for, so that it can end the run. `signal` is the cause, or 0 when
 * the guard is gone. Safe in a signal handler. */
void run_hurry(int signal);
bool run_is_hurried(void);
/* `sent_on` goes to the program first, unless it is 0. */
_Noreturn void run_interrupt(int signal, int sent_on);
/* The guard has been killed, so nobody is left to hear of the result. */
_Noreturn void run_abandon(void);

#endif
