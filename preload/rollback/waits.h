#ifndef REPEAT_ROLLBACK_WAITS_H
#define REPEAT_ROLLBACK_WAITS_H

#include <sys/types.h>

/* waitpid() for a child that the program started before a rollback. */
pid_t engine_wait_for_orphan(pid_t orphan, int *status, int options);
/* Lets the program's waitpid() find a child that a rollback has taken from it. */
void waits_follow(void);

#endif
