#include "inspect/binary/dwarf/sources.h"

#include "inspect/lib/paths.h"

#include <string.h>

/* The file names of one unit. A DwarfFile keeps them all, since LTO hops between units. */
struct FileTable {
    uint64_t first_number;
    const char **paths;
    size_t count;
};

static bool is_inside(const char *path, const char *folder)
{
    return strncmp(path, folder, strlen(folder)) == 0 && path[strlen(folder)] == '/';
}

/* Some releases of libdwarf put the compiler's folder in front, and some leave that to the caller. */
static const char *full_path(Arena *arena, const char *folder, const char *name)
{
    if (folder != NULL && name[0] != '/' && !is_inside(name, folder))
        name = path_join(arena, folder, name);
    return path_tidy(arena, name);
}

static void read_table(FileTable *table, Entry root)
{
    DwarfFile *file = root.file;
    char **names = NULL;
    Dwarf_Signed count = 0;
    if (!dwarf_file_ok(file, dwarf_srcfiles(root.die, &names, &count, &file->error)))
        return;
    const char *folder = entry_string(root, DW_AT_comp_dir);
    table->count = (size_t)count;
    table->paths = arena_alloc(&file->arena, table->count, sizeof *table->paths);
    for (size_t i = 0; i < table->count; i++) {
        table->paths[i] = full_path(&file->arena, folder, names[i]);
        dwarf_dealloc(file->debug, names[i], DW_DLA_STRING);
    }
    dwarf_dealloc(file->debug, names, DW_DLA_LIST);

    /* Files count from 0 in version 5 and from 1 before. The assembler chooses that version, not the unit. */
    uint64_t offset = 0;
    uint64_t field = 0;
    const bool big_endian = elf_file_is_big_endian(file->elf);
    entry_number(root, DW_AT_stmt_list, &offset);
    Bytes header = bytes_from(dwarf_file_section(file, ".debug_line"), offset);
    if (bytes_take_number(&header, 4, big_endian, &field) && field == UINT32_MAX)
        header = bytes_from(header, 8);
    table->first_number = bytes_take_number(&header, 2, big_endian, &field) && field < 5;
}

static const FileTable *table_of_unit(Entry root)
{
    DwarfFile *file = root.file;
    const uint64_t offset = entry_offset(root);
    FileTable *table = table_find(&file->source_files, offset);
    if (table == NULL) {
        table = table_get(&file->source_files, offset, &file->arena);
        read_table(table, root);
    }
    return table;
}

const char *source_file_numbered(Entry entry, Entry skeleton, uint64_t number)
{
    Entry root = entry_unit(skeleton.die != NULL ? skeleton : entry);
    if (root.die == NULL)
        return NULL;
    const FileTable *table = table_of_unit(root);
    entry_release(&root);
    number -= table->first_number;
    return number < table->count ? table->paths[number] : NULL;
}

const char *entry_source_file(Entry entry, Dwarf_Half attribute, Entry skeleton)
{
    uint64_t number = 0;
    return entry_number(entry, attribute, &number) != NUMBER_ABSENT
               ? source_file_numbered(entry, skeleton, number)
               : NULL;
}
