#ifndef REPEAT_ROLLBACK_WAITS_H
#define REPEAT_ROLLBACK_WAITS_H

/* Lets the program's waitpid() find a child that a rollback has taken from it. */
void waits_follow(void);

#endif
