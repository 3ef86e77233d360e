#include "preload/events/json.h"

#include <inttypes.h>
#include <string.h>

static void begin_value(Text *json, const char *key)
{
    if (json->length > 0 && strchr("{[\n", json->bytes[json->length - 1]) == NULL)
        text_add(json, ",");
    if (key != NULL) {
        text_add(json, "\"");
        text_add(json, key);
        text_add(json, "\":");
    }
}

void json_open(Text *json, const char *key, char bracket)
{
    begin_value(json, key);
    text_add_bytes(json, &bracket, 1);
}

void json_close(Text *json, char bracket)
{
    text_add_bytes(json, &bracket, 1);
}

void json_bytes(Text *json, const char *key, const char *bytes, size_t length)
{
    json_open(json, key, '"');
    size_t copied = 0;
    for (size_t at = 0; at < length;) {
        const unsigned char byte = (unsigned char)bytes[at];
        const size_t size = utf8_character_length(bytes + at, length - at);
        if (size > 0 && byte >= ' ' && byte != '"' && byte != '\\') {
            at += size;
            continue;
        }
        text_add_bytes(json, bytes + copied, at - copied);
        copied = ++at;
        if (size == 0)
            text_add(json, "\\ufffd");
        else if (byte == '\n')
            text_add(json, "\\n");
        else if (byte >= ' ')
            text_printf(json, "\\%c", byte);
        else
            text_printf(json, "\\u%04x", byte);
    }
    text_add_bytes(json, bytes + copied, length - copied);
    json_close(json, '"');
}

void json_string(Text *json, const char *key, const char *string)
{
    json_bytes(json, key, string == NULL ? "" : string, string == NULL ? 0 : strlen(string));
}

void json_number(Text *json, const char *key, uint64_t number)
{
    begin_value(json, key);
    text_printf(json, "%" PRIu64, number);
}

/* Not %f, whose decimal sign follows the program's locale. */
void json_seconds(Text *json, const char *key, Nanoseconds time)
{
    if (time < 0)
        time = 0;
    begin_value(json, key);
    text_printf(json, "%" PRId64 ".%06" PRId64, time / SECOND, time % SECOND / 1000);
}

void json_bool(Text *json, const char *key, bool value)
{
    begin_value(json, key);
    text_add(json, value ? "true" : "false");
}
