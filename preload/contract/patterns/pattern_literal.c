/* Writes a test ID as an exact pattern. */
#include "preload/contract/patterns/pattern.h"
#include "preload/contract/patterns/test_id.h"

#include <string.h>

/* A rules file gives some typographic spaces and quotes a meaning, and an editor hides others. */
static bool is_typographic(const char *character)
{
    return strncmp(character, "\xC2\xA0", 2) == 0 || strncmp(character, "\xE2\x80", 2) == 0 ||
           strncmp(character, "\xEF\xBB\xBF", 3) == 0;
}

void pattern_add_literal(Text *list, const char *id)
{
    const Span whole = span_of(id);
    Span name = id_without_index(id_without_use(whole));
    /* The endings are left readable, unless a space before `#` would turn one into a comment. */
    if (!span_is_empty(name) && name.end[-1] == ' ')
        name = whole;

    text_add(list, "=");
    for (const char *at = name.start; at < name.end;) {
        const size_t length = utf8_character_length(at, (size_t)(name.end - at));
        const bool is_outer_space = *at == ' ' && (at == whole.start || at + 1 == whole.end);
        if (length == 0 || (unsigned char)*at < ' ' || *at == '\x7f' || is_outer_space ||
            is_typographic(at) || strchr(",\"'", *at) != NULL) {
            text_printf(list, "\\x%02x", (unsigned char)*at++);
            continue;
        }
        if (strchr("\\[];#", *at) != NULL)
            text_add(list, "\\");
        text_add_bytes(list, at, length);
        at += length;
    }
    text_add(list, name.end);
}
