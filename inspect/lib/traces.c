#include "inspect/lib/traces.h"

#include "inspect/lib/paths.h"
#include "inspect/lib/sandbox.h"
#include "preload/base/files.h"
#include "preload/base/plain.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { LARGEST_TRACE = 1 << 25 };

/* Coverage counters are written at every exit, and belong to no test. */
static bool is_coverage_file(const char *name)
{
    const char *dot = strrchr(name, '.');
    return dot != NULL && (strcmp(dot, ".gcda") == 0 || strcmp(dot, ".profraw") == 0);
}

static bool has_value(TraceKind kind)
{
    return kind == TRACE_DRAW || kind == TRACE_GENERATED || kind == TRACE_SEED ||
           kind == TRACE_FRAMEWORK_SEED || kind == TRACE_WALL_READING || kind == TRACE_MONOTONIC_READING;
}

Trace trace_read(Arena *arena, const char *path)
{
    Trace trace = {0};
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return trace;
    Text text = {0};
    text_add_file_part(&text, file, 0, LARGEST_TRACE);
    close(file);
    char *rest = arena_string(arena, text_string(&text));
    text_release(&text);
    const char *copy = path_join(arena, path_folder(arena, path), SANDBOX_COPY_ROOT "/");
    for (char *line = strsep(&rest, "\n"); rest != NULL; line = strsep(&rest, "\n")) {
        char *name = NULL;
        const int number = line[0] != '\0' ? (int)strtol(line + 1, &name, 10) : 0;
        if (name == NULL || *name++ != '\t' || is_coverage_file(name))
            continue;
        /* A file in the copy of a working folder goes by its real name. */
        if (plain_after(name, copy) != NULL)
            name += strlen(copy) - 1;
        TraceEntry entry = {(TraceKind)line[0], number, name, "", ""};
        if (has_value(entry.kind) && strsep(&name, "\t") != NULL && name != NULL) {
            entry.value = strsep(&name, "\t");
            entry.stack = name != NULL ? name : "";
        }
        vector_add_in(arena, &trace, entry);
    }
    return trace;
}

bool trace_has(Trace trace, TraceKind kind)
{
    VECTOR_EACH (entry, &trace) {
        if (entry->kind == kind)
            return true;
    }
    return false;
}

static unsigned trait_of(const TraceEntry *entry)
{
    switch (entry->kind) {
    case TRACE_THREAD:
        return TRAIT_THREADS;
    case TRACE_CHILD:
        return TRAIT_CHILDREN;
    case TRACE_SLEEP:
        return TRAIT_SLEEPS;
    case TRACE_CLOCK:
        return TRAIT_WALL_CLOCK;
    case TRACE_TIMER:
        return TRAIT_TIMER;
    case TRACE_DRAW:
    case TRACE_SEED:
        return TRAIT_DRAWS;
    case TRACE_OUTSIDE:
        return TRAIT_OUTSIDE;
    case TRACE_PROCESS_ID:
        return TRAIT_PROCESS_ID;
    default:
        return entry_uses_resource(entry) ? TRAIT_FILES : 0;
    }
}

unsigned trace_traits(Trace trace, const char *test)
{
    unsigned traits = 0;
    bool belongs = true;
    VECTOR_EACH (entry, &trace) {
        if (entry->kind == TRACE_TEST)
            belongs = test == NULL || entry->name[0] == '\0' || strcmp(entry->name, test) == 0;
        else if (belongs)
            traits |= trait_of(entry);
    }
    return traits;
}

bool entry_uses_resource(const TraceEntry *entry)
{
    return entry->kind == TRACE_READ || entry->kind == TRACE_WRITE || entry->kind == TRACE_APPEND ||
           entry->kind == TRACE_CREATE || entry->kind == TRACE_REMOVE;
}

bool entry_changes_resource(const TraceEntry *entry)
{
    return entry_uses_resource(entry) && entry->kind != TRACE_READ && entry->number == 0;
}

bool entry_found_it_taken(const TraceEntry *entry)
{
    const int error = entry->number;
    return entry_uses_resource(entry) &&
           (error == EEXIST || error == EADDRINUSE || error == EWOULDBLOCK || error == ENOTEMPTY);
}

bool trace_changes(Trace trace, const char *name)
{
    VECTOR_EACH (entry, &trace) {
        if (entry_changes_resource(entry) && strcmp(entry->name, name) == 0)
            return true;
    }
    return false;
}

const TraceEntry *trace_last_use(Trace trace)
{
    const TraceEntry *last = NULL;
    VECTOR_EACH (entry, &trace) {
        if (entry_uses_resource(entry))
            last = entry;
    }
    return last;
}

static bool has_same_error(Trace trace, const TraceEntry *wanted)
{
    VECTOR_EACH (entry, &trace) {
        if (entry->kind == wanted->kind && entry->number == wanted->number &&
            strcmp(entry->name, wanted->name) == 0)
            return true;
    }
    return false;
}

/* Higher is likelier. A test goes on after mkdir() has found a folder, but seldom after another new error. */
static int suspicion(const TraceEntry *entry, Trace failing, Trace passing)
{
    if (entry->number == 0 || has_same_error(passing, entry))
        return entry->kind == TRACE_REMOVE ? 1 : 2;
    const size_t length = strlen(entry->name);
    for (const TraceEntry *later = entry + 1;
         entry->number == EEXIST && later < failing.items + failing.count; later++) {
        if (later->kind != TRACE_REMOVE && strncmp(later->name, entry->name, length) == 0 &&
            later->name[length] == '/')
            return 2;
    }
    return 3;
}

const char *trace_blame(Trace failing, Trace passing)
{
    const char *blamed = NULL;
    int highest = 0;
    VECTOR_EACH (entry, &failing) {
        if (!entry_uses_resource(entry) || !trace_changes(passing, entry->name))
            continue;
        const int level = suspicion(entry, failing, passing);
        if (level >= highest) {
            highest = level;
            blamed = entry->name;
        }
    }
    return blamed;
}
