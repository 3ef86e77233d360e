#include "inspect/lib/event_reader.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Past 2^53 a double no longer holds every whole number. */
static const double largest_count = 9007199254740992.0;
static const double year_10000 = 253402300800.0;

typedef enum LineEnd { LINE_WHOLE, LINE_LAST, LINE_TOO_LONG, LINE_UNREADABLE } LineEnd;

void event_reader_init(EventReader *reader, FILE *stream, const char *name)
{
    *reader = (EventReader){.stream = stream, .name = name};
}

void event_reader_deinit(EventReader *reader)
{
    json_decref(reader->event);
    text_release(&reader->line);
}

void event_reader_blame(const EventReader *reader, Text *error, const char *format, ...)
{
    text_printf(error, "%s:%ju: ", reader->name, (uintmax_t)reader->line_number);
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(error, format, arguments);
    va_end(arguments);
}

static LineEnd read_line(EventReader *reader)
{
    text_truncate(&reader->line, 0);
    reader->line_number++;
    for (;;) {
        if (reader->chunk_start == reader->chunk_end) {
            reader->chunk_start = 0;
            reader->chunk_end = fread(reader->chunk, 1, sizeof reader->chunk, reader->stream);
            if (reader->chunk_end == 0)
                return ferror(reader->stream) ? LINE_UNREADABLE : LINE_LAST;
        }
        const char *start = reader->chunk + reader->chunk_start;
        const size_t available = reader->chunk_end - reader->chunk_start;
        const char *newline = memchr(start, '\n', available);
        const size_t length = newline == NULL ? available : (size_t)(newline - start);
        if (reader->line.length + length >= (size_t)LONGEST_EVENT_MIB << 20)
            return LINE_TOO_LONG;
        text_add_bytes(&reader->line, start, length);
        reader->chunk_start += length + (newline != NULL);
        if (newline != NULL)
            return LINE_WHOLE;
    }
}

/* A NUL in a test's output would otherwise hide the rest of it from everything that takes a C string. */
static void replace_escaped_nuls(char *line)
{
    for (char *at = strchr(line, '\\'); at != NULL && at[1] != '\0'; at = strchr(at + 2, '\\')) {
        if (strncmp(at + 1, "u0000", 5) == 0) {
            at[2] = '2'; /* U+2400, the picture of a NUL */
            at[3] = '4';
        }
    }
}

static EventStatus check_envelope(EventReader *reader, Text *error)
{
    const uint64_t version = event_count(reader->event, "version", 0);
    reader->kind = event_string(reader->event, "kind", NULL);
    if (version > EVENT_VERSION) {
        event_reader_blame(reader, error,
                           "events of version %ju need a newer repeat-inspect; this one reads %d",
                           (uintmax_t)version, EVENT_VERSION);
        return EVENT_BAD;
    }
    if (version != EVENT_VERSION || reader->kind == NULL) {
        event_reader_blame(reader, error, "not an event: it needs \"version\": 1 and a \"kind\"");
        return EVENT_BAD;
    }
    return EVENT_READY;
}

static EventStatus parse_line(EventReader *reader, size_t start, LineEnd end, Text *error)
{
    char *line = reader->line.bytes + start;
    replace_escaped_nuls(line);
    json_error_t cause;
    reader->event = json_loadb(line, reader->line.length - start, JSON_DECODE_INT_AS_REAL, &cause);
    if (reader->event != NULL)
        return check_envelope(reader, error);
    /* A machine that lost power may leave zeros where the last block should be. */
    if (end == LINE_LAST && (line[0] == '{' || line[0] == '\0'))
        return EVENT_CUT_SHORT;
    event_reader_blame(reader, error, "not a line of JSON: %s", cause.text);
    return EVENT_BAD;
}

EventStatus event_reader_next(EventReader *reader, Text *error)
{
    json_decref(reader->event);
    reader->event = NULL;
    for (;;) {
        const LineEnd end = read_line(reader);
        if (end == LINE_UNREADABLE) {
            event_reader_blame(reader, error, "cannot read: %s", strerror(errno));
            return EVENT_BAD;
        }
        if (end == LINE_TOO_LONG) {
            event_reader_blame(reader, error, "the line is over the limit of %d MiB", LONGEST_EVENT_MIB);
            return EVENT_BAD;
        }
        const char *line = text_string(&reader->line);
        size_t start = strncmp(line, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0;
        start += strspn(line + start, " \t\r");
        if (start < reader->line.length)
            return parse_line(reader, start, end, error);
        if (end == LINE_LAST)
            return EVENT_END;
    }
}

const char *event_string(const json_t *object, const char *key, const char *absent)
{
    const char *value = json_string_value(json_object_get(object, key));
    return value == NULL ? absent : value;
}

uint64_t event_count(const json_t *object, const char *key, uint64_t absent)
{
    const json_t *value = json_object_get(object, key);
    const double number = json_number_value(value);
    return json_is_number(value) && number >= 0 && number <= largest_count ? (uint64_t)number : absent;
}

bool event_flag(const json_t *object, const char *key, bool absent)
{
    const json_t *value = json_object_get(object, key);
    return json_is_boolean(value) ? json_is_true(value) : absent;
}

static double parse_time(const char *text)
{
    struct tm parts = {0};
    const char *rest = strptime(text, "%Y-%m-%dT%H:%M:%S", &parts);
    if (rest == NULL)
        return strtod(text, NULL);
    struct tm zone = {0};
    const long offset =
        strptime(rest + strspn(rest, ".0123456789"), "%z", &zone) == NULL ? 0 : zone.tm_gmtoff;
    return (double)(timegm(&parts) - offset);
}

double event_time(const json_t *event)
{
    const json_t *time = json_object_get(event, "time");
    const double seconds =
        json_is_string(time) ? parse_time(json_string_value(time)) : json_number_value(time);
    return seconds > 0 && seconds < year_10000 ? seconds : 0;
}
