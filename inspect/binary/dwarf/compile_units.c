#include "inspect/binary/dwarf/compile_units.h"

#include "inspect/binary/elf/debug_files.h"
#include "inspect/lib/paths.h"
#include "preload/base/text.h"

#include <string.h>

enum { MOST_RANGES = 20 * 1000 * 1000 };

static const char *split_file_name(Entry root)
{
    const char *name = entry_string(root, DW_AT_dwo_name);
    return name != NULL ? name : entry_string(root, DW_AT_GNU_dwo_name);
}

/* False after the last unit. */
static bool next_unit(DwarfFile *file, CompileUnit *unit, Entry *root)
{
    Dwarf_Unsigned length = 0;
    Dwarf_Unsigned type_offset = 0;
    Dwarf_Unsigned next = 0;
    Dwarf_Off abbreviations = 0;
    Dwarf_Half address_size = 0;
    Dwarf_Half offset_size = 0;
    Dwarf_Half extension_size = 0;
    Dwarf_Half type = 0;
    *unit = (CompileUnit){0};
    *root = (Entry){.file = file};
    if (!dwarf_file_ok(file,
                       dwarf_next_cu_header_d(file->debug, true, &length, &unit->version, &abbreviations,
                                              &address_size, &offset_size, &extension_size, &unit->split_id,
                                              &type_offset, &next, &type, &file->error)) ||
        !dwarf_file_ok(file, dwarf_siblingof_b(file->debug, NULL, true, &root->die, &file->error)))
        return false;
    unit->offset = entry_offset(*root);
    return true;
}

static void add_range(void *context, uint64_t start, uint64_t end)
{
    CompileUnits *units = context;
    if (units->ranges.count == MOST_RANGES) {
        problem_note(units->problem, units->dwarf->elf->path, "more than the limit of %d address ranges",
                     MOST_RANGES);
        return;
    }
    vector_add_in(&units->arena, &units->ranges, (CompileUnitRange){start, end, units->all.count});
}

void units_init(CompileUnits *units, Binary *binary, Problem *problem)
{
    *units = (CompileUnits){.binary = binary, .problem = problem};
    if (binary->debug == NULL || (units->dwarf = dwarf_file_create(binary->debug, problem)) == NULL)
        return;
    if (debug_file_open_common(&units->common_file, binary->debug, &binary->warning))
        units->dwarf->common = dwarf_file_create(&units->common_file, problem);

    CompileUnit unit;
    for (Entry root; next_unit(units->dwarf, &unit, &root); entry_release(&root)) {
        const Dwarf_Half tag = entry_tag(root);
        if (tag != DW_TAG_compile_unit && tag != DW_TAG_skeleton_unit)
            continue;
        const AddressTables tables = address_tables_of_unit(root);
        unit.has_code = entry_visit_ranges(root, &tables, add_range, units) > 0;
        unit.is_split = split_file_name(root) != NULL;
        const char *name = entry_string(root, DW_AT_name);
        unit.is_link_time = name != NULL && strcmp(name, "<artificial>") == 0;
        vector_add_in(&units->arena, &units->all, unit);
    }
    sort_by_key(units->ranges.items, units->ranges.count, sizeof *units->ranges.items);
}

void units_deinit(CompileUnits *units)
{
    if (units->dwarf != NULL)
        dwarf_file_destroy(units->dwarf->common);
    dwarf_file_destroy(units->dwarf);
    dwarf_file_destroy(units->package);
    elf_file_close(&units->common_file);
    elf_file_close(&units->package_file);
    arena_release(&units->arena);
}

static DwarfFile *open_split_file(ElfFile *file, const char *path, Problem *problem)
{
    Problem ignored = {0};
    if (!elf_file_open(file, path, &ignored) || debug_section(file, ".debug_info.dwo") == NULL)
        return NULL;
    return dwarf_file_create(file, problem);
}

static bool find_in_package(OpenCompileUnit *open, CompileUnits *units, CompileUnit *unit)
{
    if (!units->looked_for_package) {
        const char *path =
            path_printf(&units->arena, "%s.dwp", path_real(&units->arena, units->binary->file->path));
        units->package = open_split_file(&units->package_file, path, units->problem);
        units->looked_for_package = true;
    }
    DwarfFile *package = units->package;
    open->root = (Entry){.file = package};
    return package != NULL &&
           dwarf_file_ok(package, dwarf_die_from_hash_signature(package->debug, &unit->split_id, "cu",
                                                                &open->root.die, &package->error));
}

static void close_split_file(OpenCompileUnit *open)
{
    dwarf_file_destroy(open->split);
    open->split = NULL;
    elf_file_close(&open->split_file);
}

static bool find_in_file(OpenCompileUnit *open, CompileUnits *units, const CompileUnit *wanted,
                         const char *path)
{
    open->split = open_split_file(&open->split_file, path, units->problem);
    for (CompileUnit unit; open->split != NULL && next_unit(open->split, &unit, &open->root);
         entry_release(&open->root)) {
        if (memcmp(&unit.split_id, &wanted->split_id, sizeof unit.split_id) == 0)
            return true;
    }
    close_split_file(open);
    return false;
}

static bool find_split_unit(OpenCompileUnit *open, CompileUnits *units, CompileUnit *unit)
{
    if (find_in_package(open, units, unit))
        return true;
    Arena *arena = &units->arena;
    const char *program = units->binary->file->path;
    const char *name = split_file_name(open->skeleton);
    const char *beside = path_folder(arena, path_real(arena, program));
    if (find_in_file(open, units, unit,
                     path_join(arena, entry_string(open->skeleton, DW_AT_comp_dir), name)) ||
        find_in_file(open, units, unit, path_join(arena, beside, name)) ||
        find_in_file(open, units, unit, path_join(arena, beside, path_base_name(name))))
        return true;
    return PROBLEM(&units->binary->warning, program, "its debug file %s is missing or from another build",
                   name);
}

/*
 * libdwarf finds the unit of each reference by going down a list, from its cursor if that lies early enough.
 * CompileUnits are opened in order, so bringing the cursor along makes thousands of steps into one.
 */
static void move_cursor(CompileUnits *units, uint64_t offset)
{
    for (int ends = 0; units->cursor != offset && ends < 2 && !problem_occurred(units->problem);) {
        CompileUnit unit;
        Entry root;
        ends += !next_unit(units->dwarf, &unit, &root);
        units->cursor = unit.offset;
        entry_release(&root);
    }
}

bool unit_open(OpenCompileUnit *open, CompileUnits *units, size_t index)
{
    CompileUnit *unit = &units->all.items[index];
    *open = (OpenCompileUnit){0};
    move_cursor(units, unit->offset);
    const Entry root = entry_at(units->dwarf, unit->offset);
    if (root.die == NULL)
        return false;
    if (!unit->is_split) {
        open->root = root;
        open->tables = address_tables_of_unit(root);
        return true;
    }
    open->skeleton = root;
    if (!find_split_unit(open, units, unit)) {
        entry_release(&open->skeleton);
        return false;
    }
    open->tables = address_tables_of_split_unit(open->skeleton, open->root);
    return true;
}

void unit_close(OpenCompileUnit *open)
{
    entry_release(&open->root);
    entry_release(&open->skeleton);
    close_split_file(open);
}
