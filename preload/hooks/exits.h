#ifndef REPEAT_HOOKS_EXITS_H
#define REPEAT_HOOKS_EXITS_H

/* Tells the engine of each _exit(), which runs no handler that could. */
void exits_follow(void);

#endif
