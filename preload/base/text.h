/* A growing string that stays off the program's heap. A zeroed Text is empty and ready. */
#ifndef REPEAT_BASE_TEXT_H
#define REPEAT_BASE_TEXT_H

#include "preload/base/arena.h"

#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

typedef struct Text {
    char *bytes;
    size_t length;
    size_t capacity;
} Text;

/* Never NULL; valid until the text next changes. */
const char *text_string(const Text *text) __attribute__((returns_nonnull));
void text_add_bytes(Text *text, const char *bytes, size_t length);
void text_add(Text *text, const char *string);
void text_printf(Text *text, const char *format, ...) __attribute__((format(printf, 2, 3)));
void text_vprintf(Text *text, const char *format, va_list arguments) __attribute__((format(printf, 2, 0)));
const char *arena_printf(Arena *arena, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* As one word of a POSIX shell command, quoted only where needed. */
void text_add_shell_word(Text *text, const char *word);
void text_truncate(Text *text, size_t length);
void text_release(Text *text);

/* Bytes in the valid UTF-8 character at `bytes`, or 0 when there is none. */
size_t utf8_character_length(const char *bytes, size_t available);
/* The same, but 0 too for a control character, one that reorders text, and one that XML forbids. */
size_t printable_length(const char *bytes, size_t available);
/* Of a character of `length` bytes. For a length of 0, the byte itself. */
uint32_t utf8_code_point(const char *bytes, size_t length);
/* What follows the last slash. */
const char *path_base_name(const char *path);

#endif
