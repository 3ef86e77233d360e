#include "inspect/binary/executable/library_search.h"

#include "inspect/lib/paths.h"
#include "preload/base/text.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

typedef struct Search {
    Arena arena;
    ElfFile *library;
    const LoadedFile *requester;
    const char *name;
} Search;

static bool try_path(Search *search, const char *path)
{
    Problem ignored = {0};
    if (!elf_file_open(search->library, path, &ignored))
        return false;
    const GElf_Ehdr *found = &search->library->header;
    const GElf_Ehdr *wanted = &search->requester->file.header;
    if (found->e_type == ET_DYN && found->e_machine == wanted->e_machine &&
        found->e_ident[EI_CLASS] == wanted->e_ident[EI_CLASS])
        return true;
    elf_file_close(search->library);
    return false;
}

static const char *expand_origin(Search *search, const char *path, const LoadedFile *owner)
{
    static const char *const spellings[] = {"$ORIGIN", "${ORIGIN}"};
    Arena *arena = &search->arena;
    for (size_t i = 0; i < sizeof spellings / sizeof spellings[0]; i++) {
        if (strncmp(path, spellings[i], strlen(spellings[i])) == 0) {
            /* The loader resolves links to the program, but not those to a library. */
            const char *file =
                owner->requester == NULL ? path_real(arena, owner->file.path) : owner->file.path;
            return path_printf(arena, "%s%s", path_folder(arena, file), path + strlen(spellings[i]));
        }
    }
    return path;
}

static bool try_folders(Search *search, const char *list, const LoadedFile *owner)
{
    char *folders = list != NULL && list[0] != '\0' ? arena_string(&search->arena, list) : NULL;
    for (const char *folder = NULL; (folder = strsep(&folders, ":")) != NULL;) {
        if (try_path(search, path_join(&search->arena, expand_origin(search, folder, owner), search->name)))
            return true;
    }
    return false;
}

static bool try_cache_entries(Search *search, Bytes file)
{
    enum { COUNT_OFFSET = 20, HEADER_SIZE = 48, ENTRY_SIZE = 24, NAME_OFFSET = 4 };
    static const char magic[] = "glibc-ld.so.cache1.1";
    const bool big_endian = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__;
    /* Before glibc 2.32 a table in an older format comes first. */
    const uint8_t *start = memmem(file.start, file.size, magic, strlen(magic));
    const Bytes cache = start != NULL ? bytes_from(file, (size_t)(start - file.start)) : (Bytes){0};
    Bytes field = bytes_from(cache, COUNT_OFFSET);
    uint64_t count = 0;
    bytes_take_number(&field, 4, big_endian, &count);
    for (uint64_t i = 0, key = 0, value = 0; i < count; i++) {
        field = bytes_from(cache, HEADER_SIZE + i * ENTRY_SIZE + NAME_OFFSET);
        if (!bytes_take_number(&field, 4, big_endian, &key) ||
            !bytes_take_number(&field, 4, big_endian, &value))
            break;
        const char *name = bytes_string(cache, key);
        const char *path = bytes_string(cache, value);
        if (name != NULL && path != NULL && strcmp(name, search->name) == 0 && try_path(search, path))
            return true;
    }
    return false;
}

static bool try_cache(Search *search)
{
    const int descriptor = open("/etc/ld.so.cache", O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return false;
    struct stat status;
    const size_t size = fstat(descriptor, &status) == 0 ? (size_t)status.st_size : 0;
    void *cache = mmap(NULL, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
    close(descriptor);
    if (cache == MAP_FAILED)
        return false;
    const bool found = try_cache_entries(search, (Bytes){cache, size});
    munmap(cache, size);
    return found;
}

static bool try_everywhere(Search *search, const char *wrapper_path)
{
    /* Each machine's folders are tried, for cross-compiled programs; the others' files do not match. */
    static const char system_folders[] =
        "/usr/lib/x86_64-linux-gnu:/usr/lib/aarch64-linux-gnu:/lib64:/usr/lib64:"
        "/lib:/usr/lib:/usr/x86_64-linux-gnu/lib:/usr/aarch64-linux-gnu/lib";
    const LoadedFile *requester = search->requester;
    if (strchr(search->name, '/') != NULL)
        return try_path(search, expand_origin(search, search->name, requester));
    for (const LoadedFile *part = requester; requester->dynamic.runpath == NULL && part != NULL;
         part = part->requester) {
        if (try_folders(search, part->dynamic.rpath, part))
            return true;
    }
    const LoadedFile *program = search->requester;
    while (program->requester != NULL)
        program = program->requester;
    return try_folders(search, wrapper_path, program) ||
           try_folders(search, getenv("LD_LIBRARY_PATH"), program) ||
           try_folders(search, requester->dynamic.runpath, requester) || try_cache(search) ||
           try_folders(search, system_folders, requester);
}

bool library_open(ElfFile *library, const LoadedFile *requester, const char *name, const char *wrapper_path)
{
    Search search = {.library = library, .requester = requester, .name = name};
    const bool found = try_everywhere(&search, wrapper_path);
    arena_release(&search.arena);
    return found;
}
