/* The file in which `diagnose` reads what a run did. No descriptor is kept open, and errno is kept. */
#ifndef REPEAT_CHAOS_TRACE_H
#define REPEAT_CHAOS_TRACE_H

#include "preload/contract/variables.h"

#include <stdbool.h>

/* False unless VARIABLE_TRACE asks for one. */
bool trace_start(void);
bool trace_is_on(void);
void trace_add(TraceKind kind, int number, const char *name);

#endif
