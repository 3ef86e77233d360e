#include "inspect/binary/elf/debug_files.h"

#include "inspect/lib/paths.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LONGEST_BUILD_ID = 64 };

typedef struct Search {
    Arena arena;
    ElfFile *result;
    const ElfFile *owner;
    Bytes build_id;
    uint64_t checksum; /* Decides when there is no build ID. */
    const char *stale;
} Search;

Section *debug_section(const ElfFile *file, const char *name)
{
    char compressed[64];
    snprintf(compressed, sizeof compressed, ".z%s", name + 1);
    Section *section = elf_file_section(file, name);
    return section != NULL ? section : elf_file_section(file, compressed);
}

static uint32_t link_checksum(Bytes bytes)
{
    uint32_t table[256];
    for (uint32_t byte = 0; byte < 256; byte++) {
        table[byte] = byte;
        for (int bit = 0; bit < 8; bit++)
            table[byte] = (table[byte] >> 1) ^ ((table[byte] & 1) != 0 ? 0xedb88320 : 0);
    }
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < bytes.size; i++)
        crc = table[(crc ^ bytes.start[i]) & 0xff] ^ (crc >> 8);
    return ~crc;
}

static bool try_path(Search *search, const char *path)
{
    Problem ignored = {0};
    ElfFile *file = search->result;
    if (!elf_file_open(file, path, &ignored))
        return false;
    const struct stat *own = &search->owner->status;
    if (file->status.st_dev != own->st_dev || file->status.st_ino != own->st_ino) {
        if (search->build_id.size > 0 ? bytes_equal(search->build_id, elf_file_build_id(file))
                                      : search->checksum == link_checksum(file->contents))
            return true;
        search->stale = path;
    }
    elf_file_close(file);
    return false;
}

static bool try_root(Search *search, const char *root, const char *folder, const char *name)
{
    char hex[2 * LONGEST_BUILD_ID + 1] = "";
    for (size_t i = 0; i < search->build_id.size && i < LONGEST_BUILD_ID; i++)
        snprintf(hex + 2 * i, 3, "%02x", search->build_id.start[i]);
    Arena *arena = &search->arena;
    if (hex[0] != '\0' &&
        try_path(search, path_printf(arena, "%s/.build-id/%.2s/%s.debug", root, hex, hex + 2)))
        return true;
    return name != NULL && try_path(search, path_printf(arena, "%s%s/%s", root, folder, name));
}

static bool try_everywhere(Search *search, const char *name)
{
    Arena *arena = &search->arena;
    const char *folder = path_folder(arena, path_real(arena, search->owner->path));
    if (name != NULL && (try_path(search, path_join(arena, folder, name)) ||
                         try_path(search, path_printf(arena, "%s/.debug/%s", folder, name))))
        return true;
    char *roots = arena_string(arena, getenv("LIBREPEAT_DEBUG_PATH"));
    for (const char *root = NULL; (root = strsep(&roots, ":")) != NULL;) {
        if (root[0] != '\0' && try_root(search, root, folder, name))
            return true;
    }
    return try_root(search, "/usr/lib/debug", folder, name);
}

static bool find(Search *search, const char *name, Problem *warning)
{
    const bool found = try_everywhere(search, name);
    if (!found && search->stale != NULL)
        problem_note(warning, search->stale, "not used: it is from another build of %s", search->owner->path);
    else if (!found && name != NULL)
        problem_note(warning, search->owner->path, "its debug file %s was not found", name);
    arena_release(&search->arena);
    return found;
}

bool debug_file_open_separate(ElfFile *debug, const ElfFile *program, Problem *warning)
{
    Search search = {.result = debug, .owner = program, .build_id = elf_file_build_id(program)};
    const Bytes link = elf_file_section_bytes(program, elf_file_section(program, ".gnu_debuglink"));
    Bytes checksum = bytes_from(link, link.size - 4);
    const bool linked = bytes_take_number(&checksum, 4, elf_file_is_big_endian(program), &search.checksum);
    return find(&search, linked ? bytes_string(link, 0) : NULL, warning);
}

bool debug_file_open_common(ElfFile *common, const ElfFile *debug, Problem *warning)
{
    const Bytes link = elf_file_section_bytes(debug, elf_file_section(debug, ".gnu_debugaltlink"));
    const char *name = bytes_string(link, 0);
    if (name == NULL)
        return false;
    Search search = {.result = common, .owner = debug, .build_id = bytes_from(link, strlen(name) + 1)};
    return find(&search, name, warning);
}
