#include "inspect/lib/run_coverage.h"

#include "preload/base/key.h"
#include "preload/base/table.h"
#include "preload/contract/run_notes.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

/* One start of a test by a driver. */
typedef struct Start {
    Uncovered test;
    bool is_covered;
    struct Start *next;
} Start;

typedef struct Reader {
    Arena *arena;
    RunCoverage coverage;
    Table(Start) by_token;
    Start *first;
    Start **end;
    unsigned long least_distance;
} Reader;

bool run_coverage_prepare(const char *events)
{
    char notes[PATH_MAX];
    snprintf(notes, sizeof notes, "%s" RUN_NOTES_SUFFIX, events);
    return mkdir(events, S_IRWXU) == 0 && mknod(notes, S_IFREG | S_IRUSR | S_IWUSR, 0) == 0;
}

static Start *start_of(Reader *reader, const char *token)
{
    return table_get(&reader->by_token, key_of(token), reader->arena);
}

static void list_start(Reader *reader, Start *start, const char *name, const char *reason)
{
    if (start->test.name != NULL)
        return;
    start->test = (Uncovered){name, reason};
    *reader->end = start;
    reader->end = &start->next;
}

static void take_note(void *context, RunNote note)
{
    Reader *reader = context;
    RunCoverage *coverage = &reader->coverage;
    const char *const *field = note.fields;
    switch (note.kind) {
    case NOTE_TEST_STARTED:
        list_start(reader, start_of(reader, field[0]), field[1], field[2]);
        break;
    case NOTE_COVERED:
        start_of(reader, field[0])->is_covered = true;
        if (coverage->programs++ == 0)
            coverage->first_process = (pid_t)strtol(field[1], NULL, 10);
        break;
    case NOTE_OBSTACLE:
        /* The program is named with its own reason, in place of the test that led to it. */
        start_of(reader, field[0])->is_covered = true;
        list_start(reader, arena_alloc(reader->arena, 1, sizeof(Start)), field[1], field[2]);
        break;
    case NOTE_HUNTED:
        coverage->has_hunted = true;
        break;
    case NOTE_FAILURE_STANDS:
        coverage->has_standing_failure = true;
        break;
    case NOTE_ONLY_MATCHED:
        coverage->only_has_matched = true;
        break;
    case NOTE_ONLY_NEAREST:
        if (coverage->nearest_test == NULL || strtoul(field[0], NULL, 10) < reader->least_distance) {
            reader->least_distance = strtoul(field[0], NULL, 10);
            coverage->nearest_test = field[1];
            coverage->nearest_program = field[2];
        }
        break;
    case NOTE_INVOCATION:
    case NOTE_TEST_COMMAND:
        break;
    }
}

RunCoverage run_coverage_read(Arena *arena, const char *events)
{
    Reader reader = {.arena = arena, .end = &reader.first};
    run_notes_read(arena, events, take_note, &reader);
    RunCoverage coverage = reader.coverage;
    Table(bool) listed = {0};
    for (const Start *start = reader.first; start != NULL; start = start->next) {
        if (start->is_covered)
            continue;
        bool *is_listed = table_get(&listed, key_of(start->test.name), arena);
        if (*is_listed)
            continue;
        *is_listed = true;
        vector_add_in(arena, &coverage.uncovered, start->test);
    }
    return coverage;
}
