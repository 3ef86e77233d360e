#include "preload/base/text.h"

#include "preload/base/arena.h"

#include <stdio.h>
#include <string.h>

enum { FIRST_CAPACITY = 256 };

static void reserve(Text *text, size_t extra)
{
    const size_t needed = text->length + extra + 1;
    if (text->bytes != NULL && needed <= text->capacity)
        return;
    size_t capacity = FIRST_CAPACITY;
    while (capacity < needed)
        capacity *= 2;
    char *bytes = block_alloc(capacity);
    if (text->bytes != NULL)
        memcpy(bytes, text->bytes, text->length);
    block_free(text->bytes, text->capacity);
    text->bytes = bytes;
    text->capacity = capacity;
}

const char *text_string(const Text *text)
{
    return text->bytes == NULL ? "" : text->bytes;
}

void text_add_bytes(Text *text, const char *bytes, size_t length)
{
    reserve(text, length);
    if (length > 0)
        memcpy(text->bytes + text->length, bytes, length);
    text->length += length;
    text->bytes[text->length] = '\0';
}

void text_add(Text *text, const char *string)
{
    text_add_bytes(text, string, strlen(string));
}

void text_vprintf(Text *text, const char *format, va_list arguments)
{
    va_list measured;
    va_copy(measured, arguments);
    const int length = vsnprintf(NULL, 0, format, measured);
    va_end(measured);
    if (length <= 0)
        return;
    reserve(text, (size_t)length);
    vsnprintf(text->bytes + text->length, (size_t)length + 1, format, arguments);
    text->length += (size_t)length;
}

const char *arena_printf(Arena *arena, const char *format, ...)
{
    Text text = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&text, format, arguments);
    va_end(arguments);
    const char *string = arena_string(arena, text_string(&text));
    text_release(&text);
    return string;
}

void text_printf(Text *text, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(text, format, arguments);
    va_end(arguments);
}

static void add_in_single_quotes(Text *text, const char *word, size_t length, bool for_printf)
{
    text_add(text, "'");
    for (size_t at = 0; at < length;) {
        const size_t character =
            for_printf && word[at] == '\\' ? 0 : printable_length(word + at, length - at);
        if (character == 0)
            text_printf(text, "\\0%03o", (unsigned char)word[at]);
        else if (word[at] == '\'')
            text_add(text, "'\\''");
        else
            text_add_bytes(text, word + at, character);
        at += character > 0 ? character : 1;
    }
    text_add(text, "'");
}

void text_add_shell_word(Text *text, const char *word)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+./:,@%";
    size_t length = strlen(word);
    if (length > 0 && strspn(word, plain) == length) {
        text_add(text, word);
        return;
    }
    /* Bytes that a terminal must not get are left for printf to make. A shell would drop newlines at the end.
     */
    while (length > 0 && word[length - 1] == '\n')
        length--;
    size_t printable = 0;
    for (size_t size; (size = printable_length(word + printable, length - printable)) > 0;)
        printable += size;
    text_add(text, printable < length ? "\"$(printf %b " : "");
    add_in_single_quotes(text, word, length, printable < length);
    text_add(text, printable < length ? ")\"" : "");
    for (; word[length] != '\0'; length++)
        text_add(text, "$'\\n'");
}

uint32_t utf8_code_point(const char *bytes, size_t length)
{
    uint32_t code = (unsigned char)bytes[0];
    if (length > 1)
        code &= 0x7FU >> length;
    for (size_t i = 1; i < length; i++)
        code = code << 6 | ((unsigned char)bytes[i] & 0x3FU);
    return code;
}

size_t printable_length(const char *bytes, size_t available)
{
    const unsigned char *at = (const unsigned char *)bytes;
    const size_t length = utf8_character_length(bytes, available);
    if (length == 1)
        return at[0] >= ' ' && at[0] != 0x7F;
    const uint32_t code = utf8_code_point(bytes, length);
    const bool reorders = (code >= 0x2028 && code <= 0x202E) || (code >= 0x2066 && code <= 0x2069);
    return code < 0xA0 || reorders || code == 0xFFFE || code == 0xFFFF ? 0 : length;
}

void text_truncate(Text *text, size_t length)
{
    if (length >= text->length)
        return;
    text->length = length;
    text->bytes[length] = '\0';
}

void text_release(Text *text)
{
    block_free(text->bytes, text->capacity);
    *text = (Text){0};
}

size_t utf8_character_length(const char *bytes, size_t available)
{
    const unsigned char *at = (const unsigned char *)bytes;
    if (available == 0)
        return 0;
    if (at[0] < 0x80)
        return 1;
    const size_t length = at[0] >= 0xF0 ? 4 : at[0] >= 0xE0 ? 3 : 2;
    if (at[0] < 0xC2 || at[0] > 0xF4 || length > available)
        return 0;
    /* These bounds on the second byte rule out overlong forms, surrogates and values past U+10FFFF. */
    const unsigned char lowest = at[0] == 0xE0 ? 0xA0 : at[0] == 0xF0 ? 0x90 : 0x80;
    const unsigned char highest = at[0] == 0xED ? 0x9F : at[0] == 0xF4 ? 0x8F : 0xBF;
    if (at[1] < lowest || at[1] > highest)
        return 0;
    for (size_t i = 2; i < length; i++) {
        if ((at[i] & 0xC0) != 0x80)
            return 0;
    }
    return length;
}

const char *path_base_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash == NULL ? path : slash + 1;
}
