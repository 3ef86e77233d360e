/* Turns the reports of sanitizers and of valgrind into findings (ipc/finding.h). */
#ifndef REPEAT_RUNNER_SANITIZER_H
#define REPEAT_RUNNER_SANITIZER_H

#include <stddef.h>

/* In a supervised program, before it has threads. Its forked children are covered too. */
void sanitizer_listen(void);
/* In any program that a supervised one has started. Calls no function of libc unless it finds a tool. */
void sanitizer_listen_in_child(char *const *environment);
/* valgrind calls no hook when it reports, so it has to be asked. Safe in a signal handler. */
void sanitizer_poll(void);
/* For memory of the library's that holds pointers of the program's. LeakSanitizer would not look there. */
void sanitizer_add_root(const void *start, size_t size);
/* Why a report of this program would go unnoticed, or NULL. */
const char *sanitizer_obstacle(void);

#endif
