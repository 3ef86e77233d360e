/* What the commands add to Jansson. */
#ifndef REPEAT_LIB_JSON_H
#define REPEAT_LIB_JSON_H

#include "preload/base/text.h"

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* Paths and names are bytes, and JSON is UTF-8: each byte that is not becomes U+FFFD. NULL gives null. */
json_t *json_text(const char *bytes);
json_t *json_count(uint64_t count);

/* Each gives `absent` when `object` has no such key, or one of another type or out of range. */
const char *json_get_string(const json_t *object, const char *key, const char *absent);
uint64_t json_get_count(const json_t *object, const char *key, uint64_t absent);
bool json_get_flag(const json_t *object, const char *key, bool absent);

bool json_array_includes(const json_t *list, const json_t *wanted);

/* Adds `value` on one line, without a newline. */
void text_add_json(Text *text, const json_t *value);
/* The result of a command's --json, on stdout. Takes `value` over. */
void json_print(json_t *value);

#endif
