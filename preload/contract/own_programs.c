#include "preload/contract/own_programs.h"

#include "preload/base/text.h"

#include <unistd.h>

#ifndef REPEAT_BINDIR_FROM_LIBDIR
#define REPEAT_BINDIR_FROM_LIBDIR "../bin"
#endif

const char *own_program(Arena *arena, const char *library, const char *name)
{
    const char *const folders[] = {".", REPEAT_BINDIR_FROM_LIBDIR, "../bin", "../../bin"};
    const char *found = NULL;
    Text path = {0};
    for (size_t i = 0; found == NULL && i < sizeof folders / sizeof *folders; i++) {
        text_truncate(&path, 0);
        text_printf(&path, "%.*s%s/%s", (int)(path_base_name(library) - library), library, folders[i], name);
        if (access(text_string(&path), X_OK) == 0)
            found = arena_string(arena, text_string(&path));
    }
    text_release(&path);
    return found;
}
