#include "inspect/binary/elf/dynamic.h"

enum { LONGEST_SEARCH_PATH = 1024 * 1024 };

static bool take_entry(const ElfFile *file, Bytes *entries, uint64_t *tag, uint64_t *value)
{
    const size_t width = elf_file_pointer_size(file);
    const bool big_endian = elf_file_is_big_endian(file);
    return bytes_take_number(entries, width, big_endian, tag) &&
           bytes_take_number(entries, width, big_endian, value) && *tag != DT_NULL;
}

Dynamic dynamic_read(const ElfFile *file, Arena *arena)
{
    Dynamic dynamic = {0};
    const GElf_Phdr *segment = elf_file_segment(file, PT_DYNAMIC);
    if (segment == NULL)
        return dynamic;
    const Bytes entries = bytes_slice(file->contents, segment->p_offset, segment->p_filesz);
    Bytes strings = {0};
    uint64_t tag = 0;
    uint64_t value = 0;
    for (Bytes rest = entries; take_entry(file, &rest, &tag, &value);) {
        if (tag == DT_STRTAB)
            strings = elf_file_bytes_at(file, value);
    }
    for (Bytes rest = entries; take_entry(file, &rest, &tag, &value);) {
        const char *string = bytes_string(bytes_slice(strings, value, LONGEST_SEARCH_PATH), 0);
        if (tag == DT_NEEDED && string != NULL) {
            vector_add_in(arena, &dynamic.needed, string);
        } else if (tag == DT_RPATH) {
            dynamic.rpath = string;
        } else if (tag == DT_RUNPATH) {
            dynamic.runpath = string;
        } else if (tag == DT_FLAGS_1) {
            dynamic.is_executable = (value & DF_1_PIE) != 0;
        }
    }
    if (dynamic.runpath != NULL)
        dynamic.rpath = NULL;
    return dynamic;
}
