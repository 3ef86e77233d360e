/* Pieces of a string, compared and trimmed the same way in every locale. */
#ifndef REPEAT_BASE_SPAN_H
#define REPEAT_BASE_SPAN_H

#include "preload/base/text.h"

#include <stdbool.h>
#include <stdint.h>

typedef struct Span {
    const char *start;
    const char *end;
} Span;

static inline size_t span_length(Span span)
{
    return (size_t)(span.end - span.start);
}

static inline bool span_is_empty(Span span)
{
    return span.start == span.end;
}

static inline bool is_blank(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

static inline bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static inline char ascii_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
}

static inline char ascii_upper(char c)
{
    return (char)(c >= 'a' && c <= 'z' ? c - 'a' + 'A' : c);
}

Span span_of(const char *string);
Span span_trim(Span span);
bool span_equals_in_any_case(Span a, Span b);
/* In any letter case. */
bool span_is_word(Span span, const char *word);
/* Takes `prefix`, in any letter case, off the front. */
bool span_take_prefix(Span *span, const char *prefix);
/* Takes what precedes the next `separator` off the front, and the separator too. */
Span span_take_until(Span *span, char separator);
/* Decimal digits and nothing else, without overflow. */
bool span_to_number(Span span, uint64_t *number);

/* For a message: on one line, and shortened with "..." when long. */
void text_add_excerpt(Text *text, Span span);

#endif
