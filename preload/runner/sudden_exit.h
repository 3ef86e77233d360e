#ifndef REPEAT_RUNNER_SUDDEN_EXIT_H
#define REPEAT_RUNNER_SUDDEN_EXIT_H

/* Tells the engine of each _exit(), which runs no handler that could. */
void exits_follow(void);

#endif
