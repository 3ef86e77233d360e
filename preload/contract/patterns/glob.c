/* In a compiled glob every set is closed, and a backslash always has the one byte that it stands for after
 * it. */
#include "preload/contract/patterns/glob.h"

#include <string.h>

typedef struct NamedSet {
    char name[11];
    char ranges[9];
} NamedSet;

static const NamedSet named_sets[] = {
    {"[:alnum:]", "09AZaz"}, {"[:alpha:]", "AZaz"}, {"[:blank:]", "\t\t  "},
    {"[:digit:]", "09"},     {"[:lower:]", "az"},   {"[:punct:]", "!/:@[`{~"},
    {"[:space:]", "\t\r  "}, {"[:upper:]", "AZ"},   {"[:xdigit:]", "09AFaf"},
};

static const NamedSet *take_named_set(Span *span)
{
    for (size_t i = 0; *span->start == '[' && i < sizeof named_sets / sizeof *named_sets; i++) {
        if (span_take_prefix(span, named_sets[i].name))
            return &named_sets[i];
    }
    return NULL;
}

const char *glob_find_unescaped(Span source, const char *characters)
{
    for (const char *at = source.start; at < source.end; at++) {
        if (*at == '\\' && at + 1 < source.end)
            at++;
        else if (strchr(characters, *at) != NULL)
            return at;
    }
    return source.end;
}

static int hex_digit(char c)
{
    c = ascii_lower(c);
    return is_digit(c) ? c - '0' : c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

/* Takes one byte off the front, which may be written `\c` or `\xHH`. */
static char take_byte(Span *source)
{
    if (*source->start != '\\' || span_length(*source) == 1)
        return *source->start++;
    if (span_length(*source) >= 4 && source->start[1] == 'x') {
        const int high = hex_digit(source->start[2]);
        const int low = hex_digit(source->start[3]);
        if (high >= 0 && low >= 0 && high + low > 0) {
            source->start += 4;
            return (char)(high * 16 + low);
        }
    }
    source->start += 2;
    return source->start[-1];
}

char *glob_unescape(Arena *arena, Span source)
{
    char *const text = arena_alloc(arena, span_length(source) + 1, 1);
    for (char *out = text; !span_is_empty(source); out++)
        *out = take_byte(&source);
    return text;
}

static char *copy_byte(char *out, Span *source)
{
    if (*source->start == '\\')
        *out++ = '\\';
    *out++ = take_byte(source);
    return out;
}

/* Copies the set at the front of `source`. NULL, with nothing taken, when it is never closed. */
static char *copy_set(char *out, Span *source)
{
    Span rest = *source;
    *out++ = *rest.start++;
    if (span_take_prefix(&rest, "!") || span_take_prefix(&rest, "^"))
        *out++ = '!';
    for (const char *first = rest.start; !span_is_empty(rest);) {
        const char *member = rest.start;
        const NamedSet *named = take_named_set(&rest);
        if (named != NULL) {
            out = mempcpy(out, named->name, strlen(named->name));
        } else if (*member == ']' && member != first) {
            *out++ = ']';
            source->start = member + 1;
            return out;
        } else {
            if (*member == ']' || *member == '[')
                *out++ = '\\';
            out = copy_byte(out, &rest);
        }
    }
    return NULL;
}

const char *glob_compile(Arena *arena, Span source, Brackets brackets)
{
    char *const compiled = arena_alloc(arena, span_length(source) + 1, 2);
    char *out = compiled;
    while (!span_is_empty(source)) {
        if (*source.start == '[' && brackets == BRACKETS_ARE_SETS) {
            char *after = copy_set(out, &source);
            if (after != NULL) {
                out = after;
                continue;
            }
            brackets = BRACKETS_ARE_TEXT; /* no later one is closed either */
        }
        if (*source.start == '[')
            *out++ = '\\';
        out = copy_byte(out, &source);
    }
    *out = '\0';
    return compiled;
}

/* Takes a UTF-8 character, or else one byte. The result is no code point, but sorts like one. */
static uint32_t take_character(Span *text)
{
    size_t length = utf8_character_length(text->start, span_length(*text));
    uint32_t character = 0;
    for (length = length == 0 ? 1 : length; length > 0; length--)
        character = character << 8 | (unsigned char)*text->start++;
    return character;
}

static uint32_t take_member(Span *glob)
{
    if (*glob->start == '\\')
        glob->start++;
    return take_character(glob);
}

/* Takes the rest of a set, whose opening bracket is gone. */
static bool set_holds(Span *glob, uint32_t character)
{
    const bool negated = span_take_prefix(glob, "!");
    bool found = false;
    while (*glob->start != ']') {
        const NamedSet *named = take_named_set(glob);
        if (named != NULL) {
            for (const char *range = named->ranges; *range != '\0'; range += 2)
                found |= character >= (unsigned char)range[0] && character <= (unsigned char)range[1];
            continue;
        }
        const uint32_t low = take_member(glob);
        uint32_t high = low;
        if (glob->start[0] == '-' && glob->start[1] != ']' && glob->start[1] != '[') {
            glob->start++;
            high = take_member(glob);
        }
        found |= character >= low && character <= high;
    }
    glob->start++;
    return found != negated;
}

static bool take_matching_element(Span *glob, Span *text)
{
    if (span_is_empty(*glob) || span_is_empty(*text))
        return false;
    const char element = *glob->start++;
    if (element == '?') {
        take_character(text);
        return true;
    }
    if (element == '[')
        return set_holds(glob, take_character(text));
    return (element == '\\' ? *glob->start++ : element) == *text->start++;
}

bool glob_matches(const char *compiled, Span text, bool or_leading_parts)
{
    Span glob = span_of(compiled);
    /* Backtracking to the latest star is enough, as it can match any text that an earlier star could. */
    const char *after_star = NULL;
    Span after_starred = text;
    for (;;) {
        if (span_is_empty(glob) && (span_is_empty(text) || (or_leading_parts && *text.start == '/')))
            return true;
        if (*glob.start == '*') {
            after_star = ++glob.start;
            after_starred = text;
        } else if (!take_matching_element(&glob, &text)) {
            if (after_star == NULL || span_is_empty(after_starred))
                return false;
            take_character(&after_starred);
            glob.start = after_star;
            text = after_starred;
        }
    }
}
