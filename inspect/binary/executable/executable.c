#include "inspect/binary/executable/executable.h"

#include "inspect/binary/elf/binary.h"
#include "inspect/lib/paths.h"
#include "preload/base/text.h"

#include <string.h>

#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* Finds a shared library where the dynamic loader would, without running the loader. */

typedef struct LibraryLookup {
    Arena arena;
    ElfFile *library;
    const LoadedFile *requester;
    const char *name;
} LibraryLookup;

static bool try_path(LibraryLookup *lookup, const char *path)
{
    Problem ignored = {0};
    if (!elf_file_open(lookup->library, path, &ignored))
        return false;
    const GElf_Ehdr *found = &lookup->library->header;
    const GElf_Ehdr *wanted = &lookup->requester->file.header;
    if (found->e_type == ET_DYN && found->e_machine == wanted->e_machine &&
        found->e_ident[EI_CLASS] == wanted->e_ident[EI_CLASS])
        return true;
    elf_file_close(lookup->library);
    return false;
}

static const char *expand_origin(LibraryLookup *lookup, const char *path, const LoadedFile *owner)
{
    static const char *const spellings[] = {"$ORIGIN", "${ORIGIN}"};
    Arena *arena = &lookup->arena;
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

static bool try_folders(LibraryLookup *lookup, const char *list, const LoadedFile *owner)
{
    char *folders = list != NULL && list[0] != '\0' ? arena_string(&lookup->arena, list) : NULL;
    for (const char *folder = NULL; (folder = strsep(&folders, ":")) != NULL;) {
        if (try_path(lookup, path_join(&lookup->arena, expand_origin(lookup, folder, owner), lookup->name)))
            return true;
    }
    return false;
}

static bool try_cache_entries(LibraryLookup *lookup, Bytes file)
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
        if (name != NULL && path != NULL && strcmp(name, lookup->name) == 0 && try_path(lookup, path))
            return true;
    }
    return false;
}

static bool try_cache(LibraryLookup *lookup)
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
    const bool found = try_cache_entries(lookup, (Bytes){cache, size});
    munmap(cache, size);
    return found;
}

static bool try_everywhere(LibraryLookup *lookup, const char *wrapper_path)
{
    /* Each machine's folders are tried, for cross-compiled programs; the others' files do not match. */
    static const char system_folders[] =
        "/usr/lib/x86_64-linux-gnu:/usr/lib/aarch64-linux-gnu:/lib64:/usr/lib64:"
        "/lib:/usr/lib:/usr/x86_64-linux-gnu/lib:/usr/aarch64-linux-gnu/lib";
    const LoadedFile *requester = lookup->requester;
    if (strchr(lookup->name, '/') != NULL)
        return try_path(lookup, expand_origin(lookup, lookup->name, requester));
    for (const LoadedFile *part = requester; requester->dynamic.runpath == NULL && part != NULL;
         part = part->requester) {
        if (try_folders(lookup, part->dynamic.rpath, part))
            return true;
    }
    const LoadedFile *program = lookup->requester;
    while (program->requester != NULL)
        program = program->requester;
    return try_folders(lookup, wrapper_path, program) ||
           try_folders(lookup, getenv("LD_LIBRARY_PATH"), program) ||
           try_folders(lookup, requester->dynamic.runpath, requester) || try_cache(lookup) ||
           try_folders(lookup, system_folders, requester);
}

/*
 * Opens the library that `requester` calls `name`. Files for another machine are passed over.
 * `wrapper_path` is what a libtool wrapper puts before LD_LIBRARY_PATH, or NULL.
 */
static bool library_open(ElfFile *library, const LoadedFile *requester, const char *name,
                         const char *wrapper_path)
{
    LibraryLookup lookup = {.library = library, .requester = requester, .name = name};
    const bool found = try_everywhere(&lookup, wrapper_path);
    arena_release(&lookup.arena);
    return found;
}

enum { MOST_LIBRARIES = 4096 };

bool executable_adopt(Executable *program, ElfFile file, Problem *problem)
{
    LoadedFile *part = program->first = arena_alloc(&program->arena, 1, sizeof *part);
    *part = (LoadedFile){.name = file.path, .file = file};
    if (!binary_check(&part->file, problem))
        return false;
    if (file.segment_count == 0)
        return PROBLEM(problem, file.path, "corrupt: it has no segments");
    if (elf_file_section_of_type(&file, SHT_NOBITS) != NULL && elf_file_section(&file, ".text") == NULL &&
        elf_file_section(&file, ".debug_info") != NULL)
        return PROBLEM(problem, file.path, "it holds only debug info; give the program that it belongs to");
    part->dynamic = dynamic_read(&part->file, &program->arena);
    return true;
}

static bool is_loaded(const Executable *program, const char *name, const ElfFile *file)
{
    for (const LoadedFile *part = program->first; part != NULL; part = part->next) {
        const struct stat *status = &part->file.status;
        if (file == NULL ? part != program->first && strcmp(part->name, name) == 0
                         : status->st_ino == file->status.st_ino && status->st_dev == file->status.st_dev)
            return true;
    }
    return false;
}

static bool load_libraries(Executable *program, Problem *problem)
{
    LoadedFile *last = program->first;
    size_t count = 0;
    for (const LoadedFile *part = program->first; part != NULL; part = part->next) {
        for (size_t i = 0; i < part->dynamic.needed.count; i++) {
            const char *name = part->dynamic.needed.items[i];
            if (is_loaded(program, name, NULL))
                continue;
            if (++count > MOST_LIBRARIES)
                return PROBLEM(problem, program->first->name, "it needs more than the limit of %d libraries",
                               MOST_LIBRARIES);
            ElfFile file = {0};
            if (library_open(&file, part, name, program->wrapper.library_path) &&
                is_loaded(program, name, &file)) {
                elf_file_close(&file);
                continue;
            }
            last = last->next = arena_alloc(&program->arena, 1, sizeof *last);
            *last = (LoadedFile){.requester = part, .name = name, .file = file};
            last->dynamic = dynamic_read(&last->file, &program->arena);
        }
    }
    return true;
}

bool executable_open(Executable *program, const char *path, Problem *problem)
{
    *program = (Executable){0};
    program->wrapper = libtool_read_wrapper(path, &program->arena);
    ElfFile file;
    return elf_file_open(&file, program->wrapper.program != NULL ? program->wrapper.program : path,
                         problem) &&
           executable_adopt(program, file, problem) && load_libraries(program, problem);
}

void executable_close(Executable *program)
{
    for (LoadedFile *part = program->first; part != NULL; part = part->next)
        elf_file_close(&part->file);
    arena_release(&program->arena);
}
