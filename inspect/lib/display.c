#include "inspect/lib/display.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { LINE_WIDTH = 80 };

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
        const bool is_layout = layout == MANY_LINES && (*at == '\n' || *at == '\t');
        const size_t harmless = is_layout ? 1 : printable_length(at, (size_t)(end - at));
        if (harmless > 0) {
            at += harmless;
            continue;
        }
        const size_t length = utf8_character_length(at, (size_t)(end - at));
        text_add_bytes(text, unwritten, (size_t)(at - unwritten));
        const size_t decoration = layout == MANY_LINES ? decoration_length(at) : 0;
        if (decoration == 0)
            text_printf(text, length > 1 ? "\\u%04x" : "\\x%02x", utf8_code_point(at, length));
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

void text_add_paragraph(Text *text, const char *words)
{
    const char *line = strrchr(text_string(text), '\n');
    const size_t indent = line == NULL ? text->length : strlen(line + 1);
    for (size_t column = indent; *words != '\0'; words += strspn(words, " ")) {
        const size_t length = strcspn(words, " ");
        if (column > indent && column + 1 + length > LINE_WIDTH) {
            text_printf(text, "\n%*s", (int)indent, "");
            column = indent;
        }
        text_printf(text, "%s%.*s", column > indent ? " " : "", (int)length, words);
        column += length + (column > indent);
        words += length;
    }
    text_add(text, "\n");
}

void terminal_put(FILE *stream, const char *text)
{
    for (; *text != '\0'; text++)
        putc_unlocked(iscntrl((unsigned char)*text) ? ' ' : *text, stream);
}

void add_html(Text *page, const char *string)
{
    Text visible = {0};
    add_visible(&visible, string, ONE_LINE);
    add_with_entities(page, text_string(&visible), "&<>");
    text_release(&visible);
}

void add_with_entities(Text *page, const char *string, const char *special)
{
    for (const char *at = string; *at != '\0'; at++) {
        if (strchr(special, *at) == NULL)
            text_add_bytes(page, at, 1);
        else /* Markdown would still make a link of an address, unless something splits it. */
            text_printf(page, "&#%d;%s", *at, *at == '@' ? "<wbr>" : "");
    }
}

const char *shown_program(Arena *arena, const char *word)
{
    const size_t length = strcspn(word, "=/");
    return word[length] == '=' ? arena_printf(arena, "%.*s=...", (int)length, word) : word;
}

void display_error(const char *message, Layout layout)
{
    Text visible = {0};
    add_visible(&visible, message, layout);
    fprintf(stderr, "repeat-inspect: %s\n", text_string(&visible));
    text_release(&visible);
}
