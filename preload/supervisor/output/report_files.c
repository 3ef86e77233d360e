#include "preload/supervisor/output/report_files.h"

#include "preload/base/text.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* One after another, each with its terminator. */
static Text paths;

static const char *next_path(const char *path)
{
    path = path == NULL ? text_string(&paths) : path + strlen(path) + 1;
    return path < text_string(&paths) + paths.length ? path : NULL;
}

void report_files_note(const char *path)
{
    struct stat status;
    if (lstat(path, &status) == 0 || errno != ENOENT)
        return;
    for (const char *known = next_path(NULL); known != NULL; known = next_path(known)) {
        if (strcmp(known, path) == 0)
            return;
    }
    text_add_bytes(&paths, path, strlen(path) + 1);
}

void report_files_remove(void)
{
    for (const char *path = next_path(NULL); path != NULL; path = next_path(path))
        unlink(path);
}
