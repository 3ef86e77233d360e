/* Copying this process without the program noticing. */
#ifndef REPEAT_LINUX_PROCESS_H
#define REPEAT_LINUX_PROCESS_H

#include <signal.h>
#include <stdbool.h>
#include <sys/types.h>

/*
 * fork() with extra CLONE_ flags, and without the program's pthread_atfork handlers: a copy stands in for the
 * process and is no child in the program's eyes.
 */
pid_t process_copy(unsigned long flags);

/*
 * Starts a child that runs `run` in this process's memory, which costs a fifth of a copy. The child takes
 * over libc's state and the stack, apart from a few pages below the caller. So until it has ended, the caller
 * may make only calls that keep no state and leave errno alone. A copy that the child makes can longjmp() to
 * the caller's frames. -1 where the system does not allow this.
 */
pid_t process_hand_over_memory(int (*run)(void *context), void *context);

/* libc's own count of threads, if it can be had; it is exact where /proc lags behind pthread_join. */
void process_use_thread_count(const unsigned *count);
bool process_has_threads(void);

bool process_is_under_valgrind(void);
/* Under valgrind or qemu-user. */
bool process_is_emulated(void);

/* For this thread. `earlier` gets the mask that it had, and may be NULL. */
void signal_block_all(sigset_t *earlier);

/* Between these two, children come and go without a SIGCHLD reaching the program. */
typedef struct SignalBlock {
    sigset_t mask;
    struct sigaction child_action;
    bool child_signal_was_pending;
} SignalBlock;

void signal_block_begin(SignalBlock *block);
void signal_block_end(const SignalBlock *block);

/* Ctrl-C and its kin, after which nothing is retried. */
bool signal_ends_run(int signal);

/* waitpid() that outlasts signals. The wait status, or -1. */
int process_wait(pid_t process, int options);
/* Ends this process by `signal`, leaving no core file: the process that crashed has left its own. */
_Noreturn void process_die_of(int signal);

#endif
