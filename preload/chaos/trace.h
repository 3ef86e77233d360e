/* The file in which `diagnose` reads what a run did. No descriptor is kept open, and errno is kept. */
#ifndef REPEAT_CHAOS_TRACE_H
#define REPEAT_CHAOS_TRACE_H

#include "preload/contract/variables.h"

#include <stdbool.h>

/* Room for the frames of a traced call. */
enum { TRACED_STACK_SIZE = 2048 };

/* False unless VARIABLE_TRACE asks for one. */
bool trace_start(void);
bool trace_is_on(void);
void trace_add(TraceKind kind, int number, const char *name);
/* For the kinds that have a value and a stack. The caller limits their number. */
void trace_add_call(TraceKind kind, int number, const char *name, const char *value, const char *stack);

/* `test` is NULL for a fixture of many tests. With `is_in_child`, this process only waits for the step. */
void trace_begin_step(const char *test, bool is_in_child);
/* Adds a line for the first call of this kind in each test. */
void trace_note(TraceKind kind, const char *name);

#endif
