#include "inspect/lib/display.h"

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

static uint32_t code_point(const char *bytes, size_t length)
{
    uint32_t code = (unsigned char)bytes[0];
    if (length > 1)
        code &= 0x7FU >> length;
    for (size_t i = 1; i < length; i++)
        code = code << 6 | ((unsigned char)bytes[i] & 0x3FU);
    return code;
}

static bool is_harmless(uint32_t code, Layout layout)
{
    if (code < ' ')
        return layout == MANY_LINES && (code == '\n' || code == '\t');
    const bool control = code >= 0x7F && code <= 0x9F;
    const bool reorders = (code >= 0x2028 && code <= 0x202E) || (code >= 0x2066 && code <= 0x2069);
    return !control && !reorders && code != 0xFFFE && code != 0xFFFF;
}

/* Bytes at `at` that only colour the text or belong to a CRLF. */
static size_t decoration_length(const char *at)
{
    if (at[0] == '\r' && at[1] == '\n')
        return 1;
    if (at[0] != '\033' || at[1] != '[')
        return 0;
    const size_t length = 2 + strspn(at + 2, "0123456789;");
    return at[length] == 'm' ? length + 1 : 0;
}

void add_visible(Text *text, const char *string, Layout layout)
{
    const char *const end = strchr(string, '\0');
    const char *unwritten = string;
    for (const char *at = string; at < end;) {
        const size_t length = utf8_character_length(at, (size_t)(end - at));
        const uint32_t code = code_point(at, length);
        if (length > 0 && is_harmless(code, layout)) {
            at += length;
            continue;
        }
        text_add_bytes(text, unwritten, (size_t)(at - unwritten));
        const size_t decoration = layout == MANY_LINES ? decoration_length(at) : 0;
        if (decoration == 0)
            text_printf(text, length > 1 ? "\\u%04x" : "\\x%02x", code);
        at += decoration > 0 ? decoration : length > 0 ? length : 1;
        unwritten = at;
    }
    text_add(text, unwritten);
}

void shorten(Text *text, size_t length)
{
    if (text->length <= length)
        return;
    while (length > 0 && (text->bytes[length] & 0xC0) == 0x80)
        length--;
    text_truncate(text, length);
    text_add(text, "...");
}
