/* Traces the files, ports and IPC keys that a test uses, and the variables that it reads. */
#ifndef REPEAT_CHAOS_RESOURCE_TRACE_H
#define REPEAT_CHAOS_RESOURCE_TRACE_H

/* Once, after trace_start(). */
void resource_trace_start(void);

#endif
