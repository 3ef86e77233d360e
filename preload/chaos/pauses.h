/*
 * When a thread is held up, and for how long. Any scheduler might do the same, so a correct test cannot tell.
 * No signal is used, errno is kept, and nothing here is a cancellation point.
 */
#ifndef REPEAT_CHAOS_PAUSES_H
#define REPEAT_CHAOS_PAUSES_H

#include "preload/base/clock.h"
#include "preload/base/text.h"

#include <stdbool.h>

void pauses_begin(uint64_t seed);
void pauses_describe(Text *text);
void pauses_end(void);
bool pauses_are_on(void);

/* Whether or not the mode is on. */
void pause_for(Nanoseconds duration);
/* At a point where threads meet. */
void pause_perhaps(void);
/* Lets other threads, and forked processes, outlast a sleep that this one is about to start. */
void pauses_note_sleep(Nanoseconds duration);

/* A thread or process is about to be made: the seed for its choices. */
uint64_t pauses_seed_child(void);
/* In the new thread or process, and in its maker. */
void pause_as_child(uint64_t seed);
void pause_as_parent(uint64_t seed);

#endif
