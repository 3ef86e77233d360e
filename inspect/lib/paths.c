#include "inspect/lib/paths.h"

#include <limits.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *path_printf(Arena *arena, const char *format, ...)
{
    /* One byte more than any path may have, so that a path that was cut opens nothing. */
    char path[PATH_MAX + 1];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(path, sizeof path, format, arguments);
    va_end(arguments);
    return arena_string(arena, path);
}

const char *path_join(Arena *arena, const char *folder, const char *name)
{
    if (folder == NULL || folder[0] == '\0' || name[0] == '/')
        return path_printf(arena, "%s", name);
    return path_printf(arena, "%s/%s", folder, name);
}

const char *path_real(Arena *arena, const char *path)
{
    char real[PATH_MAX];
    return arena_string(arena, realpath(path, real) != NULL ? real : path);
}

const char *path_folder(Arena *arena, const char *path)
{
    const char *slash = strrchr(path, '/');
    if (slash == NULL)
        return ".";
    return slash == path ? "/" : arena_copy(arena, path, (size_t)(slash - path));
}

const char *path_tidy(Arena *arena, const char *path)
{
    char *tidy = arena_alloc(arena, strlen(path) + 1, 1);
    const size_t root = path[0] == '/';
    size_t length = root;
    size_t removable = 0;
    tidy[0] = path[0];
    for (size_t size = 0; *path != '\0'; path += size + (path[size] == '/')) {
        size = strcspn(path, "/");
        const bool parent = size == 2 && strncmp(path, "..", 2) == 0;
        if (parent && removable > 0) {
            while (length > root && tidy[--length] != '/')
                continue;
            removable--;
        } else if (size > 1 || (size == 1 && path[0] != '.')) {
            if (length > root)
                tidy[length++] = '/';
            memcpy(tidy + length, path, size);
            length += size;
            removable += !parent;
        }
    }
    tidy[length] = '\0';
    return tidy;
}
