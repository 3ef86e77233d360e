#include "inspect/lib/json_text.h"

#include "preload/base/text.h"

#include <string.h>

json_t *json_text(const char *bytes)
{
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
