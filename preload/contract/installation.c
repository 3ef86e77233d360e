#include "preload/contract/installation.h"

#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/base/text.h"
#include "preload/linux/process_info.h"

#include <string.h>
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

bool preload_list_add_others(Text *others, const char *list)
{
    bool has_ours = false;
    while (list != NULL && *list != '\0') {
        const size_t length = strcspn(list, " :");
        const size_t start = others->length;
        text_add_bytes(others, list, length);
        const bool is_ours = strcmp(path_base_name(others->bytes + start), OWN_LIBRARY_NAME) == 0;
        if (is_ours || length == 0)
            text_truncate(others, start);
        else
            text_add(others, ":");
        has_ours |= is_ours;
        list += length + (list[length] != '\0');
    }
    return has_ours;
}

bool process_preloads_library(pid_t process, bool in_doubt)
{
    Text variables = {0};
    if (process <= 0 || !proc_has_our_numbers() || !process_add_file(&variables, process, "environ"))
        return in_doubt;
    bool has_library = false;
    for (size_t at = 0; at < variables.length; at += strlen(variables.bytes + at) + 1) {
        const char *preloads = plain_after(variables.bytes + at, "LD_PRELOAD=");
        has_library |= preloads != NULL && strstr(preloads, OWN_LIBRARY_NAME) != NULL;
    }
    text_release(&variables);
    return has_library;
}
