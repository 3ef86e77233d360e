/* What a traced run did with files, ports, clocks, threads and random numbers. */
#ifndef REPEAT_LIB_TRACES_H
#define REPEAT_LIB_TRACES_H

#include "preload/base/vector.h"
#include "preload/contract/variables.h"

#include <stdbool.h>

typedef struct TraceEntry {
    TraceKind kind;
    int number;
    const char *name;
    const char *value; /* these two are "" for the kinds that have none */
    const char *stack;
} TraceEntry;

typedef Vector(TraceEntry) Trace;

/* What a test does that could make one run differ from the next. */
typedef enum Trait {
    TRAIT_THREADS = 1 << 0,
    TRAIT_CHILDREN = 1 << 1,
    TRAIT_SLEEPS = 1 << 2,
    TRAIT_WALL_CLOCK = 1 << 3,
    TRAIT_TIMER = 1 << 4,
    TRAIT_DRAWS = 1 << 5,
    TRAIT_FILES = 1 << 6,
    TRAIT_OUTSIDE = 1 << 7,
    TRAIT_PROCESS_ID = 1 << 8,
} Trait;

/* Empty when the file cannot be read. */
Trace trace_read(Arena *arena, const char *path);
bool trace_has(Trace trace, TraceKind kind);
/* The Traits of one test, with what ran outside all tests. NULL stands for every test. */
unsigned trace_traits(Trace trace, const char *test);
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
