#include "inspect/lib/paragraph.h"

#include <string.h>

enum { LINE_WIDTH = 80 };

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
