/* Reads an event file one line at a time. Knows the envelope of an event, not what the kinds mean. */
#ifndef REPEAT_LIB_EVENT_READER_H
#define REPEAT_LIB_EVENT_READER_H

#include "preload/base/text.h"

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

enum { EVENT_VERSION = 1, LONGEST_EVENT_MIB = 32, EVENT_CHUNK_SIZE = 16 * 1024 };

typedef enum EventStatus {
    EVENT_READY,
    EVENT_END,
    EVENT_CUT_SHORT, /* the file ends in the middle of a line */
    EVENT_BAD,
} EventStatus;

typedef struct EventReader {
    FILE *stream;
    const char *name;
    uint64_t line_number;
    json_t *event; /* after EVENT_READY, until the next call; its strings are UTF-8 and hold no NUL */
    const char *kind;
    Text line;
    char chunk[EVENT_CHUNK_SIZE];
    size_t chunk_start;
    size_t chunk_end;
} EventReader;

/* `name` is for messages. The caller keeps it and `stream` alive, and closes the stream. */
void event_reader_init(EventReader *reader, FILE *stream, const char *name);
void event_reader_deinit(EventReader *reader);
/* With EVENT_BAD, adds "FILE:LINE: cause" to `error`. */
EventStatus event_reader_next(EventReader *reader, Text *error);
/* Adds "FILE:LINE: " and the cause to `error`. */
void event_reader_blame(const EventReader *reader, Text *error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Each gives `absent` when `object` has no such key, or one of another type or out of range. */
const char *event_string(const json_t *object, const char *key, const char *absent);
uint64_t event_count(const json_t *object, const char *key, uint64_t absent);
bool event_flag(const json_t *object, const char *key, bool absent);
/* Seconds since 1970, from a number, a number in a string or ISO 8601. 0 when unknown. */
double event_time(const json_t *event);

#endif
