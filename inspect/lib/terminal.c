#include "inspect/lib/terminal.h"

#include <ctype.h>

void terminal_put(FILE *stream, const char *text)
{
    for (; *text != '\0'; text++)
        putc_unlocked(iscntrl((unsigned char)*text) ? ' ' : *text, stream);
}
