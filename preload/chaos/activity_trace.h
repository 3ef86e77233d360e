/* Traces whether a test starts threads or processes, sleeps, reads a clock or asks the world outside. */
#ifndef REPEAT_CHAOS_ACTIVITY_TRACE_H
#define REPEAT_CHAOS_ACTIVITY_TRACE_H

/* Once, after trace_start(). */
void activity_trace_start(void);

#endif
