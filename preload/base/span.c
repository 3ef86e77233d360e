#include "preload/base/span.h"

#include <string.h>

enum { LONGEST_EXCERPT = 120 };

Span span_of(const char *string)
{
    return (Span){string, string + strlen(string)};
}

Span span_trim(Span span)
{
    while (span.start < span.end && is_blank(*span.start))
        span.start++;
    while (span.start < span.end && is_blank(span.end[-1]))
        span.end--;
    return span;
}

bool span_equals_in_any_case(Span a, Span b)
{
    if (span_length(a) != span_length(b))
        return false;
    while (a.start < a.end && ascii_lower(*a.start) == ascii_lower(*b.start)) {
        a.start++;
        b.start++;
    }
    return span_is_empty(a);
}

bool span_is_word(Span span, const char *word)
{
    return span_equals_in_any_case(span, span_of(word));
}

bool span_take_prefix(Span *span, const char *prefix)
{
    const size_t length = strlen(prefix);
    if (span_length(*span) < length || !span_is_word((Span){span->start, span->start + length}, prefix))
        return false;
    span->start += length;
    return true;
}

Span span_take_until(Span *span, char separator)
{
    const char *found = memchr(span->start, separator, span_length(*span));
    const Span taken = {span->start, found == NULL ? span->end : found};
    span->start = found == NULL ? span->end : found + 1;
    return taken;
}

bool span_to_number(Span span, uint64_t *number)
{
    *number = 0;
    for (const char *at = span.start; at < span.end; at++) {
        if (!is_digit(*at) || __builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, (uint64_t)(*at - '0'), number))
            return false;
    }
    return !span_is_empty(span);
}

void text_add_excerpt(Text *text, Span span)
{
    const char *at = span.start;
    while (at < span.end && at - span.start < LONGEST_EXCERPT) {
        const size_t length = utf8_character_length(at, (size_t)(span.end - at));
        if (length == 0 || (unsigned char)*at < ' ' || *at == '\x7f') {
            text_printf(text, "\\x%02x", (unsigned char)*at++);
        } else {
            text_add_bytes(text, at, length);
            at += length;
        }
    }
    if (at < span.end)
        text_add(text, "...");
}
