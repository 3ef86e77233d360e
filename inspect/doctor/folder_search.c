#include "inspect/doctor/folder_search.h"

#include "inspect/binary/executable/libtool.h"
#include "inspect/lib/paths.h"
#include "preload/base/files.h"

#include <dirent.h>
#include <elf.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static int is_wanted(const struct dirent *entry)
{
    const char *name = entry->d_name;
    return name[0] != '.' && strcmp(name, "CMakeFiles") != 0 && strcmp(name, "meson-private") != 0;
}

static bool is_program(const char *path)
{
    struct stat status;
    char start[SELFMAG + 1];
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode) ||
        (status.st_mode & (S_IXUSR | S_IXGRP | S_IXOTH)) == 0)
        return false;
    if (read_small_file(path, start, sizeof start) && strcmp(start, ELFMAG) == 0)
        return true;
    Arena script = {0};
    const bool is_wrapper = libtool_read_wrapper(path, &script).program != NULL;
    arena_release(&script);
    return is_wrapper;
}

void folder_search(const char *folder, Arena *arena, PathVisitor *visit, void *context, Problem *problem)
{
    struct dirent **entries = NULL;
    const int count = scandir(folder, &entries, is_wanted, alphasort);
    if (count < 0)
        problem_note(problem, folder, "cannot read it: %s", strerror(errno));
    for (int i = 0; i < count; i++) {
        const char *path = path_printf(arena, "%s%s%s", folder, folder[strlen(folder) - 1] == '/' ? "" : "/",
                                       entries[i]->d_name);
        struct stat status;
        if (lstat(path, &status) == 0 && S_ISDIR(status.st_mode))
            folder_search(path, arena, visit, context, problem);
        else if (is_program(path))
            visit(context, path);
        free(entries[i]);
    }
    free(entries);
}
