#include "preload/contract/settings/rules_line.h"

#include "preload/contract/patterns/glob.h"

#include <string.h>

typedef struct Quotes {
    char open[4];
    char close[4];
} Quotes;

/* The curly ones come from text that has been through a word processor or a chat. */
static const Quotes quotes[] = {
    {"\"", "\""}, {"'", "'"}, {"\xE2\x80\x9C", "\xE2\x80\x9D"}, {"\xE2\x80\x98", "\xE2\x80\x99"}};

typedef struct Syntax {
    bool is_list;
    bool has_comments;
} Syntax;

/* `#123` is a bug's number, not a comment. */
static bool starts_comment(Span text)
{
    return span_take_prefix(&text, ";") ||
           (span_take_prefix(&text, "#") && (span_is_empty(text) || !is_digit(*text.start)));
}

static Span skip_blanks(Span text)
{
    while (!span_is_empty(text) && is_blank(*text.start))
        text.start++;
    return text;
}

static bool ends_item(Span after, Syntax syntax)
{
    after = skip_blanks(after);
    return span_is_empty(after) || (syntax.has_comments && starts_comment(after)) ||
           (syntax.is_list && *after.start == ',');
}

static Span take_bare_item(Span *rest, Syntax syntax)
{
    Span item = {rest->start, syntax.is_list ? glob_find_unescaped(*rest, ",") : rest->end};
    for (const char *at = item.start + 1; syntax.has_comments && at < item.end; at++) {
        if (is_blank(at[-1]) && starts_comment((Span){at, rest->end}))
            item.end = at;
    }
    rest->start = item.end;
    /* Spaces before a comma stay: the two sides may be one test ID. */
    return !span_is_empty(*rest) && *rest->start == ',' ? item : span_trim(item);
}

static const Quotes *take_opening_quote(Span *text)
{
    for (size_t i = 0; i < sizeof quotes / sizeof *quotes; i++) {
        if (span_take_prefix(text, quotes[i].open))
            return &quotes[i];
    }
    return NULL;
}

/* False when a quote is never closed. Text that merely starts with a quoted word keeps its quotes. */
static bool take_item(Span *rest, Syntax syntax, Span *item)
{
    Span inside = *rest;
    const Quotes *quote = take_opening_quote(&inside);
    bool is_closed = quote == NULL;
    for (const char *at = inside.start; quote != NULL && at < inside.end; at++) {
        Span after = {at, inside.end};
        if (!span_take_prefix(&after, quote->close))
            continue;
        if (ends_item(after, syntax)) {
            *item = (Span){inside.start, at};
            *rest = skip_blanks(after);
            return true;
        }
        is_closed = true;
        if (syntax.is_list)
            break;
    }
    *item = take_bare_item(rest, syntax);
    return is_closed;
}

static bool is_utf8(Span text)
{
    for (size_t length = 0; !span_is_empty(text); text.start += length) {
        length = utf8_character_length(text.start, span_length(text));
        if (length == 0)
            return false;
    }
    return true;
}

static const char *add_items(Span rest, Syntax syntax, Text *meant)
{
    for (bool is_first = true;; is_first = false) {
        const Span blanks = {rest.start, skip_blanks(rest).start};
        rest.start = blanks.end;
        if (span_is_empty(rest) || (syntax.has_comments && !span_is_empty(blanks) && starts_comment(rest)))
            return NULL;
        Span item;
        if (!take_item(&rest, syntax, &item))
            return "a quote is not closed";
        if (!is_utf8(item))
            return "this line is not UTF-8; save the file as UTF-8";
        if (!is_first)
            text_add_bytes(meant, blanks.start, span_length(blanks));
        text_add_bytes(meant, item.start, span_length(item));
        if (!span_take_prefix(&rest, ","))
            return NULL;
        text_add(meant, ",");
    }
}

const char *rules_line_value(Span value, bool is_list, Text *meant)
{
    return add_items(value, (Syntax){.is_list = is_list, .has_comments = true}, meant);
}

const char *rules_line_section(Span line, Text *meant)
{
    long depth = 0;
    bool was_closed = false;
    for (const char *at = glob_find_unescaped(line, "[]"); at < line.end;
         at = glob_find_unescaped((Span){at + 1, line.end}, "[]")) {
        depth += *at == '[' ? 1 : -1;
        if (*at == '[' || depth > 0)
            continue;
        const Span after = skip_blanks((Span){at + 1, line.end});
        if (span_is_empty(after) || *after.start == ';' || *after.start == '#')
            return add_items((Span){line.start + 1, at}, (Syntax){.is_list = true}, meant);
        was_closed = true;
    }
    return was_closed ? "only a comment may follow the section name"
                      : "the section name has no closing ]; write \\[ for a bracket without a partner";
}
