/*
 * Records all that a test can see of its process. It is linked into a scripted program, around its steps.
 *
 * STATES    Names from states.h, with commas between them.
 * SET_UP_IN The step that sets them up, such as suite_setup, or `main`.
 *
 * Each step first adds a record to the file `probe`: a line `@ STEP ATTEMPT START`, where START numbers the
 * starts of the program, then lines `ITEM VALUE`. A test then disturbs every state. Values hold no process
 * ID, address or inode number, so they can be compared between runs.
 */
#ifndef PROBE_H
#define PROBE_H

#include <stdbool.h>
#include <stddef.h>

enum { RECORD_SIZE = 1 << 16 };

/* Ends the record under way. The text lasts until the next line is noted. */
const char *record_take(void);

/* Adds one line to the record under way. */
__attribute__((format(printf, 1, 2))) void note(const char *format, ...);

/* The text lasts until the next call. It is empty if the file cannot be read. */
__attribute__((format(printf, 1, 2))) char *read_text(const char *format, ...);

/* The value in a file of `Key: value` lines, as a length and a pointer for %.*s. */
typedef struct Field {
    int length;
    const char *text;
} Field;
Field field_of(const char *text, const char *key);

/* Calls `visit` for each entry of a folder that is a number, apart from the descriptor that reads it. */
void each_number_in(const char *path, void (*visit)(int number));

void observe_start(char **arguments, char **variables);
void observe_descriptor(int descriptor);
void observe_descriptors(void);
void observe_handlers(void);
void observe_signals(void);
void observe_children(void);
void observe_process(void);

#endif
