#include "preload/linux/program_file.h"

#include "preload/base/files.h"
#include "preload/base/plain.h"

#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int program_file_check(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0 || access(path, X_OK) != 0)
        return errno;
    return S_ISREG(status.st_mode) ? 0 : S_ISDIR(status.st_mode) ? EISDIR : EACCES;
}

int program_file_find(Arena *arena, const char *folders, const char *name, const char **path)
{
    *path = name;
    if (strchr(name, '/') != NULL)
        return program_file_check(name);
    char *rest = arena_string(arena, folders == NULL ? "/bin:/usr/bin" : folders);
    Text candidate = {0};
    int cause = ENOENT;
    while (rest != NULL && cause != 0) {
        const char *folder = strsep(&rest, ":");
        text_truncate(&candidate, 0);
        text_printf(&candidate, "%s/%s", *folder == '\0' ? "." : folder, name);
        const int found = program_file_check(candidate.bytes);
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

/* The loader names no loader either, yet obeys LD_PRELOAD. Unlike a static program it has a soname. */
static bool has_soname(int file, const ElfW(Phdr) * dynamic)
{
    ElfW(Dyn) entry;
    for (uint64_t at = 0;
         at < dynamic->p_filesz && read_at(file, &entry, sizeof entry, dynamic->p_offset + at) &&
         entry.d_tag != DT_NULL;
         at += sizeof entry) {
        if (entry.d_tag == DT_SONAME)
            return true;
    }
    return false;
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
            segment.p_type == PT_INTERP || (segment.p_type == PT_DYNAMIC && has_soname(file, &segment)))
            return NULL;
    }
    return "is fully static";
}

const char *program_file_obstacle(const char *path)
{
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return NULL;
    const char *obstacle = find_obstacle_in(file);
    close(file);
    return obstacle;
}

bool program_file_has_format(const char *path)
{
    char start[SELFMAG + 1];
    return !read_small_file(path, start, sizeof start) || plain_after(start, ELFMAG) != NULL ||
           plain_after(start, "#!") != NULL;
}
