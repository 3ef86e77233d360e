#include "inspect/launcher/command.h"

#include "inspect/launcher/say.h"
#include "preload/policy/span.h"

#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { STATUS_CANNOT_RUN = 126, STATUS_NOT_FOUND = 127 };

int command_explain_failure(const char *path, int cause)
{
    if (cause == ENOENT && strchr(path, '/') != NULL && access(path, F_OK) == 0) {
        say("error: cannot run %s: its interpreter is missing", path);
        return STATUS_CANNOT_RUN;
    }
    say("error: cannot run %s: %s", path, cause == ENOENT ? "command not found" : strerror(cause));
    return cause == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_RUN;
}

/* 0, or an errno value. */
static int check_runnable(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0 || access(path, X_OK) != 0)
        return errno;
    return S_ISREG(status.st_mode) ? 0 : S_ISDIR(status.st_mode) ? EISDIR : EACCES;
}

static int search_path(Arena *arena, const char *name, const char **path)
{
    const char *folders = getenv("PATH");
    char *rest = arena_string(arena, folders == NULL ? "/bin:/usr/bin" : folders);
    Text candidate = {0};
    int cause = ENOENT;
    while (rest != NULL && cause != 0) {
        const char *folder = strsep(&rest, ":");
        text_truncate(&candidate, 0);
        text_printf(&candidate, "%s/%s", *folder == '\0' ? "." : folder, name);
        const int found = check_runnable(candidate.bytes);
        if (found == 0 || (found == EACCES && access(candidate.bytes, F_OK) == 0)) {
            *path = arena_string(arena, candidate.bytes);
            cause = found;
        }
    }
    text_release(&candidate);
    return cause;
}

static bool read_at(int file, void *into, size_t size, uint64_t offset)
{
    return pread(file, into, size, (off_t)offset) == (ssize_t)size;
}

static const char *find_obstacle_in(int file)
{
    ElfW(Ehdr) header;
    if (!read_at(file, &header, sizeof header, 0) || memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
        return NULL;
    extern const ElfW(Ehdr) __ehdr_start __attribute__((visibility("hidden"))); /* ours, from the linker */
    if (header.e_ident[EI_CLASS] != __ehdr_start.e_ident[EI_CLASS] ||
        header.e_machine != __ehdr_start.e_machine)
        return "is built for another kind of machine";
    for (size_t i = 0; i < header.e_phnum; i++) {
        ElfW(Phdr) segment;
        if (!read_at(file, &segment, sizeof segment, header.e_phoff + i * sizeof segment) ||
            segment.p_type == PT_INTERP)
            return NULL;
    }
    return "is fully static";
}

static const char *find_obstacle(const char *path)
{
    /* The loader names no loader either, yet obeys LD_PRELOAD. */
    Span name = span_of(path_base_name(path));
    if (span_take_prefix(&name, "ld-linux") || span_take_prefix(&name, "ld.so") ||
        span_take_prefix(&name, "ld64.so"))
        return NULL;
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return NULL;
    const char *obstacle = find_obstacle_in(file);
    close(file);
    return obstacle;
}

Command command_find(Arena *arena, char **arguments)
{
    const char *path = arguments[0];
    const int cause =
        strchr(path, '/') != NULL ? check_runnable(path) : search_path(arena, arguments[0], &path);
    if (cause == ENOENT && path == arguments[0] && check_runnable(path) == 0)
        give_up(STATUS_NOT_FOUND, "cannot run %s: command not found; did you mean ./%s?", path, path);
    if (cause != 0)
        exit(command_explain_failure(path, cause));
    return (Command){path, arguments, find_obstacle(path)};
}
