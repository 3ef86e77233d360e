#include "preload/linux/mappings.h"

#include "preload/base/files.h"

#include <stdlib.h>
#include <string.h>

#define DELETED " (deleted)"

bool mappings_each(void (*visit)(void *context, const Mapping *mapping), void *context)
{
    /* Never released, because the buffer's own mapping is in the list. */
    static Text maps;
    size_t capacity = 0;
    do {
        capacity = maps.capacity;
        text_truncate(&maps, 0);
        if (!text_add_file(&maps, "/proc/self/maps"))
            return false;
    } while (maps.capacity != capacity);
    for (const char *line = text_string(&maps), *end = NULL; (end = strchr(line, '\n')) != NULL;
         line = end + 1) {
        char *rest = NULL;
        Mapping mapping = {.start = strtoul(line, &rest, 16)};
        mapping.end = strtoul(rest + 1, &rest, 16);
        if (end - rest < (ptrdiff_t)strlen(" rwxp"))
            continue;
        mapping.is_readable = rest[1] == 'r';
        mapping.is_writable = rest[2] == 'w';
        mapping.is_shared = rest[4] == 's';
        mapping.has_no_file =
            mapping.is_shared && memmem(rest, (size_t)(end - rest), DELETED, strlen(DELETED)) != NULL;
        mapping.is_main_stack = memmem(rest, (size_t)(end - rest), " [stack]", strlen(" [stack]")) != NULL;
        visit(context, &mapping);
    }
    return true;
}
