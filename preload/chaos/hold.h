/* VARIABLE_HOLD: stops a traced program after one use of a resource, so that another program can use it then.
 */
#ifndef REPEAT_CHAOS_HOLD_H
#define REPEAT_CHAOS_HOLD_H

#include <stdbool.h>

/* Whether the variable is set. */
bool hold_start(void);
/* Keeps errno. */
void hold_after_use(const char *resource);

#endif
