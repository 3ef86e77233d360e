#include "preload/supervisor/output/report_files.h"

#include "preload/ipc/session.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

void report_files_note(ReportFiles *files, const char *path)
{
    struct stat status;
    if (lstat(path, &status) == 0 || errno != ENOENT)
        return;
    VECTOR_EACH (known, files) {
        if (strcmp(*known, path) == 0)
            return;
    }
    vector_add_in(&session.arena, files, arena_string(&session.arena, path));
}

void report_files_remove(const ReportFiles *files)
{
    VECTOR_EACH (path, files)
        unlink(*path);
}
