/* The `sched` mode: what happens when a thread reaches a point at which it can be held up. */
#ifndef REPEAT_CHAOS_PAUSE_POINTS_H
#define REPEAT_CHAOS_PAUSE_POINTS_H

#include "preload/contract/pause_points.h"

/* Before main(), while the program has no threads. */
void pause_points_prepare(void);
/* False when the attempt is to have random pauses in libc's calls instead. */
bool pause_points_begin(uint64_t seed);
void pause_points_describe(Text *text);
void pause_points_end(void);
bool pause_points_are_on(void);
/* Whether the attempt needs calls of pause_point(), and of pause_points_note_time(). */
bool pause_points_need_hooks(void);
bool pause_points_watch_time(void);

/* For the hooks of libc, which stand in where there are no breakpoints. `address` is the return address. */
void pause_point(const void *address, PointKind kind);
/* A thread or process is about to be made. Gives its number. */
unsigned pause_points_add_thread(bool is_process);
/* For how long the program that is about to be spawned with that number is to stall at its start. */
Nanoseconds pause_points_stall_for_spawned(unsigned number);
/* In that thread or process. */
void pause_points_enter_thread(unsigned number);
/* The calling thread reads a clock, sets a timer or waits for some time. */
void pause_points_note_time(const void *caller);

#endif
