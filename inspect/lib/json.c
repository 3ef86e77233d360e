#include "inspect/lib/json.h"

#include <string.h>

/* Past 2^53 a double no longer holds every whole number. */
static const double largest_count = 9007199254740992.0;

json_t *json_text(const char *bytes)
{
    if (bytes == NULL)
        return json_null();
    json_t *string = json_string(bytes);
    if (string != NULL)
        return string;
    Text valid = {0};
    for (size_t left = strlen(bytes); left > 0;) {
        const size_t length = utf8_character_length(bytes, left);
        if (length == 0)
            text_add(&valid, "\xEF\xBF\xBD");
        else
            text_add_bytes(&valid, bytes, length);
        bytes += length == 0 ? 1 : length;
        left -= length == 0 ? 1 : length;
    }
    string = json_string(text_string(&valid));
    text_release(&valid);
    return string;
}

json_t *json_count(uint64_t count)
{
    return json_integer((json_int_t)count);
}

const char *json_get_string(const json_t *object, const char *key, const char *absent)
{
    const char *value = json_string_value(json_object_get(object, key));
    return value == NULL ? absent : value;
}

uint64_t json_get_count(const json_t *object, const char *key, uint64_t absent)
{
    const json_t *value = json_object_get(object, key);
    const double number = json_number_value(value);
    return json_is_number(value) && number >= 0 && number <= largest_count ? (uint64_t)number : absent;
}

bool json_get_flag(const json_t *object, const char *key, bool absent)
{
    const json_t *value = json_object_get(object, key);
    return json_is_boolean(value) ? json_is_true(value) : absent;
}

static int add_dumped(const char *bytes, size_t length, void *text)
{
    text_add_bytes(text, bytes, length);
    return 0;
}

bool json_array_includes(const json_t *list, const json_t *wanted)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        if (json_equal(json_array_get(list, i), wanted))
            return true;
    }
    return false;
}

void text_add_json(Text *text, const json_t *value)
{
    json_dump_callback(value, add_dumped, text, JSON_COMPACT | JSON_REAL_PRECISION(16));
}

void json_print(json_t *value)
{
    json_dumpf(value, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    putchar('\n');
    json_decref(value);
}
