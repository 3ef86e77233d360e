#include "inspect/lib/output_file.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int output_descriptor(const char *path)
{
    if (strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0)
        return STDOUT_FILENO;
    if (strcmp(path, "/dev/stderr") == 0)
        return STDERR_FILENO;
    static const char *const folders[] = {"/dev/fd/", "/proc/self/fd/"};
    for (size_t i = 0; i < sizeof folders / sizeof *folders; i++) {
        const size_t length = strlen(folders[i]);
        if (strncmp(path, folders[i], length) != 0 || !isdigit((unsigned char)path[length]))
            continue;
        char *end = NULL;
        const long number = strtol(path + length, &end, 10);
        if (*end == '\0' && number <= INT_MAX)
            return (int)number;
    }
    return -1;
}

static mode_t mode_for_new_files(void)
{
    const mode_t mask = umask(0);
    umask(mask);
    return DEFFILEMODE & ~mask;
}

/* Signals that end us wait until the temporary file is renamed or removed. */
static int open_temporary(OutputFile *file, mode_t mode)
{
    sigset_t endings;
    sigemptyset(&endings);
    sigaddset(&endings, SIGINT);
    sigaddset(&endings, SIGTERM);
    sigaddset(&endings, SIGHUP);
    sigprocmask(SIG_BLOCK, &endings, NULL);

    text_add_bytes(&file->temporary, file->path, (size_t)(path_base_name(file->path) - file->path));
    text_add(&file->temporary, ".repeat-report-XXXXXX");
    const int descriptor = mkostemp(file->temporary.bytes, O_CLOEXEC);
    if (descriptor < 0)
        text_truncate(&file->temporary, 0);
    else
        (void)fchmod(descriptor, mode); /* some file systems have no modes */
    return descriptor;
}

static int open_destination(OutputFile *file)
{
    const int descriptor = output_descriptor(file->path);
    if (descriptor >= 0)
        return fcntl(descriptor, F_DUPFD_CLOEXEC, 0);
    struct stat status;
    if (lstat(file->path, &status) != 0 || S_ISLNK(status.st_mode))
        return open_temporary(file, mode_for_new_files());
    /* Other commands of the step write there too, and in a container its folder may not be ours. */
    const char *step_summary = getenv("GITHUB_STEP_SUMMARY");
    const bool shared = step_summary != NULL && strcmp(step_summary, file->path) == 0;
    if (S_ISREG(status.st_mode) && !shared)
        return open_temporary(file, status.st_mode & ACCESSPERMS);
    return open(file->path, O_WRONLY | O_APPEND | O_NOFOLLOW | O_NOCTTY | O_CLOEXEC);
}

/* `cause` is an errno, or 0. */
static bool finish(OutputFile *file, bool keep, int cause, Text *error)
{
    if (file->temporary.length > 0) {
        if (keep && cause == 0 && rename(file->temporary.bytes, file->path) != 0)
            cause = errno;
        if (!keep || cause != 0)
            unlink(file->temporary.bytes);
    }
    if (keep && cause != 0)
        text_add(error, strerror(cause));
    text_release(&file->temporary);
    sigprocmask(SIG_SETMASK, &file->signals_before, NULL);
    return keep && cause == 0;
}

bool output_file_open(OutputFile *file, const char *path, Text *error)
{
    *file = (OutputFile){.path = path};
    sigprocmask(SIG_BLOCK, NULL, &file->signals_before);
    const int descriptor = open_destination(file);
    file->stream = descriptor < 0 ? NULL : fdopen(descriptor, "w");
    if (file->stream != NULL)
        return true;
    const int cause = errno;
    if (descriptor >= 0)
        close(descriptor);
    finish(file, true, cause != 0 ? cause : EIO, error);
    return false;
}

bool output_file_close(OutputFile *file, bool complete, Text *error)
{
    int cause = 0;
    if (fflush(file->stream) != 0 || ferror(file->stream))
        cause = errno != 0 ? errno : EIO;
    if (fclose(file->stream) != 0 && cause == 0)
        cause = errno;
    return finish(file, complete, cause, error);
}
