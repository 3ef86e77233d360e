#include "inspect/binary/unwind/loaded_code.h"

#include "preload/linux/stack_sample.h"

#include <string.h>
#include <sys/auxv.h>

/* The kernel gives every process the same one, so ours serves. */
static void open_vdso(CodeFile *file, Arena *arena)
{
    const Elf64_Ehdr *header = (const void *)getauxval(AT_SYSINFO_EHDR);
    if (header == NULL)
        return;
    const size_t size = (size_t)header->e_shoff + (size_t)header->e_shnum * header->e_shentsize;
    elf_file_open_memory(&file->file, file->path, memcpy(arena_alloc(arena, size, 1), header, size), size,
                         &file->problem);
}

static void find_bias(CodeFile *file, const Mapping *mapping)
{
    const uint64_t size = mapping->end - mapping->start;
    for (size_t i = 0; i < file->file.segment_count; i++) {
        const GElf_Phdr *segment = &file->file.segments[i];
        if (segment->p_type == PT_LOAD && (segment->p_flags & PF_X) != 0 &&
            segment->p_offset < mapping->offset + size &&
            mapping->offset < segment->p_offset + segment->p_filesz) {
            file->bias = mapping->start - mapping->offset + segment->p_offset - segment->p_vaddr;
            file->start = file->bias + segment->p_vaddr;
            file->end = file->start + segment->p_memsz;
            return;
        }
    }
    elf_file_close(&file->file);
}

CodeFile *loaded_code_at(LoadedCode *code, uint64_t address)
{
    for (CodeFile *file = code->files; file != NULL; file = file->next) {
        if (file->start <= address && address < file->end)
            return file;
    }
    Mapping mapping;
    for (const char *cursor = code->maps; maps_next(&cursor, &mapping);) {
        if (!mapping.is_code || address < mapping.start || address >= mapping.end)
            continue;
        CodeFile *file = arena_alloc(&code->arena, 1, sizeof *file);
        file->next = code->files;
        file->path = arena_copy(&code->arena, mapping.path, mapping.path_length);
        file->start = mapping.start;
        file->end = mapping.end;
        if (strcmp(file->path, "[vdso]") == 0)
            open_vdso(file, &code->arena);
        else if (file->path[0] == '/')
            elf_file_open(&file->file, file->path, &file->problem);
        find_bias(file, &mapping);
        file->start = file->start < mapping.start ? file->start : mapping.start;
        file->end = file->end > mapping.end ? file->end : mapping.end;
        return code->files = file;
    }
    return NULL;
}

bool loaded_code_read(const LoadedCode *code, uint64_t address, uint64_t *word)
{
    for (const CodeFile *file = code->files; file != NULL; file = file->next) {
        const Bytes bytes =
            bytes_slice(elf_file_bytes_at(&file->file, address - file->bias), 0, sizeof *word);
        if (bytes.size > 0) {
            *word = 0;
            memcpy(word, bytes.start, bytes.size);
            return true;
        }
    }
    return false;
}

void loaded_code_deinit(LoadedCode *code)
{
    for (CodeFile *file = code->files; file != NULL; file = file->next) {
        if (file->has_symbols) {
            units_deinit(&file->units);
            binary_deinit(&file->binary);
        }
        elf_file_close(&file->file);
    }
    arena_release(&code->arena);
}

size_t code_file_lines(CodeFile *file, uint64_t address, bool with_dwarf, SourceLine lines[DEEPEST_INLINING])
{
    lines[0] = (SourceLine){0};
    if (!elf_file_is_open(&file->file))
        return 1;
    if (!file->has_symbols) {
        binary_init(&file->binary, &file->file);
        if (!with_dwarf)
            file->binary.debug = NULL;
        units_init(&file->units, &file->binary, &file->problem);
        file->has_symbols = true;
    }
    return source_lines_at(&file->units, address - file->bias, lines);
}
