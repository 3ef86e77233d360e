/*
 * What the processes of a run tell repeat-run besides their results. They append to one file, which
 * repeat-run has created beside its folder of events and reads once the command has ended.
 *
 * A note is its kind, the number of its fields, and the fields, each ended by a NUL. Arguments and variables
 * are bytes, which JSON could not carry.
 */
#ifndef REPEAT_CONTRACT_RUN_NOTES_H
#define REPEAT_CONTRACT_RUN_NOTES_H

#include "preload/base/arena.h"
#include "preload/contract/variables.h"

#include <stdbool.h>

/* Follows the path in VARIABLE_LAUNCHER_DIR. */
#define RUN_NOTES_SUFFIX ".notes"

/* A token names one start of one test by a driver. It is empty for a program that no known driver started. */
typedef enum RunNoteKind {
    NOTE_TEST_STARTED = 'T', /* token, the test's name, why it may turn out not to be covered */
    NOTE_COVERED = 'C',      /* token, the process ID with which a program under the library began */
    NOTE_OBSTACLE = 'O',     /* token, a test program's name, why it cannot be hooked */
    NOTE_INVOCATION = 'I',   /* name, path, folder, the number of arguments, arguments..., variables... */
    NOTE_TEST_COMMAND = 'D', /* the same for a test as its driver starts it, which may be a script */
    NOTE_HUNTED = 'H',       /* no fields: a hunt has found something to repeat */
    NOTE_FAILURE_STANDS =
        'F',                 /* no fields: a retry may have misled the driver, so the run fails in any case */
    NOTE_ONLY_MATCHED = 'M', /* no fields */
    NOTE_ONLY_NEAREST = 'N', /* its distance from ONLY, a test ID, the program's name */
} RunNoteKind;

typedef struct RunNote {
    RunNoteKind kind;
    size_t count;
    const char *const *fields;
} RunNote;

/* `events` is the value of VARIABLE_LAUNCHER_DIR. Does nothing when that is NULL. Leaves errno alone. */
void run_note_write(const char *events, RunNote note);

/* Writes a NOTE_INVOCATION or NOTE_TEST_COMMAND for a program that runs in the current folder. */
void run_note_write_start(Arena *arena, const char *events, RunNoteKind kind, const char *name,
                          const char *path, char *const *arguments, char *const *environment);

#define RUN_NOTE(kind, ...) \
    ((RunNote){kind, sizeof((const char *[]){__VA_ARGS__}) / sizeof(char *), (const char *[]){__VA_ARGS__}})

/* Visits each whole note. Its fields last as long as `arena`, and a NULL follows them. */
void run_notes_read(Arena *arena, const char *events, void (*visit)(void *context, RunNote note),
                    void *context);

#endif
