#include "inspect/lib/noted_start.h"

#include "inspect/lib/paths.h"
#include "preload/base/plain.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

bool noted_start_read(Arena *arena, RunNote note, NotedStart *start)
{
    enum { FIELD_NAME, FIELD_INVOKED, FIELD_FOLDER, FIELD_ARGUMENT_COUNT, FIELD_ARGUMENTS };
    const char *const *field = note.fields;
    const size_t argument_count = strtoul(field[FIELD_ARGUMENT_COUNT], NULL, 10);
    const char *invoked = field[FIELD_INVOKED];
    char path[PATH_MAX];
    if (argument_count > note.count - FIELD_ARGUMENTS ||
        realpath(path_join(arena, field[FIELD_FOLDER], invoked), path) == NULL)
        return false;
    Invocation invocation = {.folder = field[FIELD_FOLDER],
                             .environment =
                                 words_of(arena, (char *const *)field + FIELD_ARGUMENTS + argument_count)};
    words_printf(arena, &invocation.command, "%s%s", strchr(invoked, '/') == NULL ? "./" : "", invoked);
    for (size_t i = 1; i < argument_count; i++)
        words_add(arena, &invocation.command, field[FIELD_ARGUMENTS + i]);
    *start = (NotedStart){field[FIELD_NAME], arena_string(arena, path), invocation};
    return true;
}

Invocation invocation_beyond_ours(Arena *arena, const Invocation *invocation)
{
    Invocation needed = {.folder = invocation->folder, .command = invocation->command};
    VECTOR_EACH (entry, &invocation->environment) {
        const size_t length = strcspn(*entry, "=");
        const char *ours = getenv(arena_copy(arena, *entry, length));
        /* Python, and so meson, sets LC_CTYPE for itself. */
        if ((*entry)[length] != '=' || variable_is_bookkeeping(*entry) ||
            plain_after(*entry, "LC_CTYPE=") != NULL)
            continue;
        if (ours == NULL || strcmp(ours, *entry + length + 1) != 0 ||
            plain_after(*entry, "LD_PRELOAD=") != NULL)
            words_add(arena, &needed.environment, *entry);
    }
    return needed;
}
