/*
 * Holds a thread up, within a bound for the whole attempt. Any scheduler might do the same, so a correct test
 * cannot tell. Nothing here is a cancellation point.
 */
#ifndef REPEAT_CHAOS_PAUSES_H
#define REPEAT_CHAOS_PAUSES_H

#include "preload/base/clock.h"
#include "preload/base/text.h"
#include "preload/ipc/holds.h"

#include <stdbool.h>

/* For each attempt: how long its pauses may take together. After that they get a fifth of the time. */
void pauses_allow(Nanoseconds store);
bool pause_is_allowed(Nanoseconds duration);
/* For a pause that another program will make. False when it is not allowed. */
bool pause_pay_ahead(Nanoseconds duration);
/* Both give the time that they took. A hold ends early once the supervisor sees all other threads wait. */
Nanoseconds pause_stall(Nanoseconds length);
Nanoseconds pause_hold(Nanoseconds longest);
/*
 * Whether a hold would end at once, which this tells in a fraction of the time. It opens files, so another
 * thread may get a descriptor that it did not expect.
 */
bool pause_would_be_empty(Nanoseconds longest);
Holds *pauses_holds(void);

/* The rest makes random pauses in libc's thread functions, and keeps errno. */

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
