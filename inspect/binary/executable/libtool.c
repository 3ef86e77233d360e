#include "inspect/binary/executable/libtool.h"

#include "inspect/lib/paths.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { LONGEST_WRAPPER = 256 * 1024 };

static const char *read_script(const char *path, Arena *arena)
{
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode) || status.st_size > LONGEST_WRAPPER)
        return "";
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0)
        return "";
    char *text = arena_alloc(arena, (size_t)status.st_size + 1, 1);
    const ssize_t size = read(descriptor, text, (size_t)status.st_size);
    close(descriptor);
    return size > 0 && strncmp(text, "#!", 2) == 0 ? text : "";
}

static const char *text_after(const char *text, const char *opening, const char *terminators, Arena *arena)
{
    const char *start = strstr(text, opening);
    if (start == NULL)
        return NULL;
    start += strlen(opening);
    return arena_copy(arena, start, strcspn(start, terminators));
}

Wrapper libtool_read_wrapper(const char *path, Arena *arena)
{
    const char *script = read_script(path, arena);
    const char *program = text_after(script, " - temporary wrapper script for ", "\n", arena);
    if (program == NULL)
        return (Wrapper){0};
    return (Wrapper){
        .program = path_join(arena, path_folder(arena, path_real(arena, path)), program),
        .library_path = text_after(script, " LD_LIBRARY_PATH=\"", "$\"\n", arena),
    };
}
