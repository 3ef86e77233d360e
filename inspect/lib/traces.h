/* What a traced run did with files, ports and the clock. */
#ifndef REPEAT_LIB_TRACES_H
#define REPEAT_LIB_TRACES_H

#include "preload/base/vector.h"
#include "preload/contract/variables.h"

#include <stdbool.h>

typedef struct TraceEntry {
    TraceKind kind;
    int number;
    const char *name;
} TraceEntry;

typedef Vector(TraceEntry) Trace;

/* Empty when the file cannot be read. */
Trace trace_read(Arena *arena, const char *path);
bool trace_has(Trace trace, TraceKind kind);
bool trace_changes(Trace trace, const char *name);

/* A resource is a path, a port or an IPC key. */
bool entry_uses_resource(const TraceEntry *entry);
bool entry_changes_resource(const TraceEntry *entry);
bool entry_found_it_taken(const TraceEntry *entry);
/* NULL when the run used no resource. */
const TraceEntry *trace_last_use(Trace trace);

/*
 * The resource that most likely made a run fail, among those that a passing run changes too. One that was
 * found taken or missing comes first, and then the one that was used last. NULL when there is none.
 */
const char *trace_blame(Trace failing, Trace passing);

#endif
