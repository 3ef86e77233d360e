/*
 * The first process becomes the guard: it keeps the process ID, passes signals on and ends as the run did.
 * Its child is the supervisor, which decides and reports. The supervisor's child goes on as the program.
 * Should either of the first two be killed, the other ends what is left.
 */
#ifndef REPEAT_SUPERVISOR_SUPERVISOR_H
#define REPEAT_SUPERVISOR_SUPERVISOR_H

#include <stdbool.h>
#include <stdint.h>

/* Returns in the process that goes on as the program, on channel 0. */
void supervisor_start(bool before_main, bool is_debugged);
/* Without further processes: the program serves each of its own messages. */
void supervisor_start_within(void);

/* In one of the whole runs that end a hunt: takes on its number, and the name of the hunted program. */
void supervisor_join_whole_run(void);
/* In a new start: joins the run that started it. False in any other process. */
bool supervisor_join(uint32_t *channel);

#endif
