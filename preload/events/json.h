/* Writes JSON into a Text. A JSON library would be loaded into the program under test, and use its heap. */
#ifndef REPEAT_EVENTS_JSON_H
#define REPEAT_EVENTS_JSON_H

#include "preload/base/clock.h"
#include "preload/base/text.h"

#include <stdbool.h>

/* `key` is NULL inside an array. Commas are added as needed. */
void json_open(Text *json, const char *key, char bracket);
void json_close(Text *json, char bracket);
/* Bytes that are not UTF-8 become U+FFFD. */
void json_bytes(Text *json, const char *key, const char *bytes, size_t length);
/* NULL is written as "". */
void json_string(Text *json, const char *key, const char *string);
void json_number(Text *json, const char *key, uint64_t number);
void json_seconds(Text *json, const char *key, Nanoseconds time);
void json_bool(Text *json, const char *key, bool value);

#endif
