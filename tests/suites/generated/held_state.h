/*
 * What a generated program holds beyond its memory. SET_UP has words such as `setup2=full_pipe,zombie`, with
 * names from the probe. Tests and teardowns disturb all that is set up. Each step remembers how it left
 * things, and whatever the next step finds otherwise is listed in the file `changed`, as STEP lost|found ITEM
 * VALUE.
 *
 * A framework's own children share and lack things as any child does, so they take no part.
 */
#ifndef HELD_STATE_H
#define HELD_STATE_H

#include <stdbool.h>

void held_state_begin(void);
bool held_state_is_in_use(void);
/* Compares, sets up and disturbs. */
void held_state_enter(const char *step);
void held_state_remember(void);

#endif
