#include "inspect/binary/dwarf/file.h"

#include "inspect/binary/elf/debug_files.h"

#include <string.h>

/* The interface was renamed when libdwarf went from dated releases to numbered ones. */
#ifdef DW_LIBDWARF_VERSION_MAJOR
typedef Dwarf_Obj_Access_Interface_a Access;
typedef Dwarf_Obj_Access_Methods_a Methods;
typedef Dwarf_Obj_Access_Section_a SectionInfo;
typedef Dwarf_Small ByteOrder;
#if DW_LIBDWARF_VERSION_MAJOR > 0 || DW_LIBDWARF_VERSION_MINOR >= 7
typedef Dwarf_Unsigned SectionIndex;
#else
typedef Dwarf_Half SectionIndex;
#endif
#else
typedef Dwarf_Obj_Access_Interface Access;
typedef Dwarf_Obj_Access_Methods Methods;
typedef Dwarf_Obj_Access_Section SectionInfo;
typedef Dwarf_Endianness ByteOrder;
typedef Dwarf_Half SectionIndex;
#endif

enum { SHOWN_SECTIONS = 8 };

/* All that libdwarf gets to see. It would read location and range lists at once, so they are left out. */
static const char *const whole_sections[SHOWN_SECTIONS] = {
    "",
    ".debug_info",
    ".debug_abbrev",
    ".debug_str",
    ".debug_line",
    ".debug_addr",
    ".debug_str_offsets",
    ".debug_line_str",
};
static const char *const split_sections[SHOWN_SECTIONS] = {
    "",
    ".debug_info.dwo",
    ".debug_abbrev.dwo",
    ".debug_str.dwo",
    ".debug_line.dwo",
    ".debug_str_offsets.dwo",
    ".debug_cu_index",
    ".debug_tu_index",
};

typedef struct Provider {
    DwarfFile file;
    Access access;
    const char *names[SHOWN_SECTIONS];
    Section *sections[SHOWN_SECTIONS];
    size_t count;
} Provider;

static uint64_t section_size(const Provider *provider, size_t index)
{
    return index == 0 ? 0 : elf_file_expanded_size(provider->file.elf, provider->sections[index]);
}

static int get_section_info(void *object, SectionIndex index, SectionInfo *info, int *error)
{
    const Provider *provider = object;
    *error = 0;
    if (index >= provider->count)
        return DW_DLV_NO_ENTRY;
#ifdef DW_LIBDWARF_VERSION_MAJOR
    *info = (SectionInfo){.as_name = provider->names[index], .as_size = section_size(provider, index)};
#else
    *info = (SectionInfo){.name = provider->names[index], .size = section_size(provider, index)};
#endif
    return DW_DLV_OK;
}

static int load_section(void *object, SectionIndex index, Dwarf_Small **contents, int *error)
{
    const Provider *provider = object;
    if (index == 0 || index >= provider->count)
        return DW_DLV_NO_ENTRY;
    const Bytes bytes =
        elf_file_expand(provider->file.elf, provider->sections[index], provider->file.problem);
    *contents = (Dwarf_Small *)bytes.start;
    *error = DW_DLE_ELF_SECT_ERR;
    return bytes.size > 0 ? DW_DLV_OK : DW_DLV_ERROR;
}

static ByteOrder get_byte_order(void *object)
{
    const bool big = elf_file_is_big_endian(((const Provider *)object)->file.elf);
#ifdef DW_LIBDWARF_VERSION_MAJOR
    return big ? DW_END_big : DW_END_little;
#else
    return big ? DW_OBJECT_MSB : DW_OBJECT_LSB;
#endif
}

static Dwarf_Small get_word_size(void *object)
{
    return (Dwarf_Small)elf_file_pointer_size(((const Provider *)object)->file.elf);
}

static Dwarf_Unsigned get_section_count(void *object)
{
    return ((const Provider *)object)->count;
}

#ifdef DW_LIBDWARF_VERSION_MAJOR
/* libdwarf checks lengths against this, so it has to count compressed sections at their full size. */
static Dwarf_Unsigned get_file_size(void *object)
{
    const Provider *provider = object;
    Dwarf_Unsigned size = provider->file.elf->contents.size;
    for (size_t i = 0; i < provider->count; i++)
        size += section_size(provider, i);
    return size;
}

static const Methods methods = {
    .om_get_section_info = get_section_info,
    .om_get_byte_order = get_byte_order,
    .om_get_length_size = get_word_size,
    .om_get_pointer_size = get_word_size,
    .om_get_filesize = get_file_size,
    .om_get_section_count = get_section_count,
    .om_load_section = load_section,
};
#else
static const Methods methods = {
    .get_section_info = get_section_info,
    .get_byte_order = get_byte_order,
    .get_length_size = get_word_size,
    .get_pointer_size = get_word_size,
    .get_section_count = get_section_count,
    .load_section = load_section,
};
#endif

DwarfFile *dwarf_file_create(const ElfFile *elf, Problem *problem)
{
    Arena arena = {0};
    Provider *provider = arena_alloc(&arena, 1, sizeof *provider);
    DwarfFile *file = &provider->file;
    *file = (DwarfFile){.arena = arena, .elf = elf, .problem = problem};
    provider->access = (Access){provider, &methods};

    const bool split =
        debug_section(elf, ".debug_info.dwo") != NULL && debug_section(elf, ".debug_info") == NULL;
    const char *const *names = split ? split_sections : whole_sections;
    provider->names[provider->count++] = names[0];
    for (size_t i = 1; i < SHOWN_SECTIONS; i++) {
        provider->names[provider->count] = names[i];
        provider->sections[provider->count] = debug_section(elf, names[i]);
        provider->count += provider->sections[provider->count] != NULL;
    }

    /* We free what we get. Without this, libdwarf also keeps every entry in a search tree. */
    dwarf_set_de_alloc_flag(0);
    const unsigned group = split ? DW_GROUPNUMBER_DWO : DW_GROUPNUMBER_BASE;
    if (dwarf_file_ok(file,
                      dwarf_object_init_b(&provider->access, NULL, NULL, group, &file->debug, &file->error)))
        return file;
    dwarf_file_note_corrupt(file, "its sections are empty");
    arena = file->arena;
    arena_release(&arena);
    return NULL;
}

void dwarf_file_destroy(DwarfFile *file)
{
    if (file == NULL)
        return;
#ifdef DW_LIBDWARF_VERSION_MAJOR
    dwarf_object_finish(file->debug);
#else
    dwarf_object_finish(file->debug, &file->error);
#endif
    table_release(&file->source_files);
    Arena arena = file->arena;
    arena_release(&arena);
}

bool dwarf_file_ok(DwarfFile *file, int result)
{
    if (result == DW_DLV_ERROR) {
        dwarf_file_note_corrupt(file,
                                file->error != NULL ? dwarf_errmsg(file->error) : "libdwarf refuses it");
        if (file->error != NULL)
            dwarf_dealloc_error(file->debug, file->error);
        file->error = NULL;
    }
    return result == DW_DLV_OK;
}

void dwarf_file_note_corrupt(DwarfFile *file, const char *what)
{
    problem_note(file->problem, file->elf->path, "corrupt debug info: %s", what);
}

Bytes dwarf_file_section(DwarfFile *file, const char *name)
{
    return elf_file_expand(file->elf, debug_section(file->elf, name), file->problem);
}
