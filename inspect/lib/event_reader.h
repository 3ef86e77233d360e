/* Reads an event file one line at a time. Only this knows the keys; kinds that it does not know are skipped.
 */
#ifndef REPEAT_LIB_EVENT_READER_H
#define REPEAT_LIB_EVENT_READER_H

#include "inspect/lib/event.h"

#include <stdio.h>

enum { EVENT_VERSION = 1, LONGEST_EVENT_MIB = 32, LONGEST_NAME = 16 * 1024, EVENT_CHUNK_SIZE = 16 * 1024 };

typedef enum ReadStatus {
    READ_EVENT,
    READ_END,
    READ_CUT_SHORT, /* the file ends in the middle of a line */
    READ_BAD,
} ReadStatus;

typedef struct EventReader {
    Event event; /* after READ_EVENT, until the next call */
    const char *name;

    FILE *stream;
    uint64_t line_number;
    struct json_t *json;
    Arena lists;
    Text line;
    char chunk[EVENT_CHUNK_SIZE];
    size_t chunk_start;
    size_t chunk_end;
    bool is_after_return;
} EventReader;

/* `name` is for messages. The caller keeps it and `stream` alive, and closes the stream. */
void event_reader_init(EventReader *reader, FILE *stream, const char *name);
void event_reader_deinit(EventReader *reader);
/* With READ_BAD, adds "FILE:LINE: cause" to `error`. */
ReadStatus event_reader_next(EventReader *reader, Text *error);
/* Adds "FILE:LINE: " and the cause to `error`. */
void event_reader_blame(const EventReader *reader, Text *error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
