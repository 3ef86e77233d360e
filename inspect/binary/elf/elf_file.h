/* An ELF file whose headers were checked: every section and segment lies inside it. */
#ifndef REPEAT_BINARY_ELF_ELF_FILE_H
#define REPEAT_BINARY_ELF_ELF_FILE_H

#include "inspect/binary/elf/bytes.h"
#include "inspect/lib/problem.h"
#include "preload/base/arena.h"

#include <gelf.h>
#include <sys/stat.h>

typedef struct Section {
    const char *name;
    GElf_Shdr header;
    Elf_Scn *handle;
    bool expanded; /* It was compressed and no longer is. */
} Section;

typedef struct ElfFile {
    Arena arena;
    const char *path;
    struct stat status; /* Zeroed for a file in memory. */
    Bytes contents;
    Elf *elf;
    GElf_Ehdr header;
    Section *sections;
    size_t section_count;
    GElf_Phdr *segments;
    size_t segment_count;
} ElfFile;

/* After a failure `file` is zeroed. Closing a zeroed file does nothing. */
bool elf_file_open(ElfFile *file, const char *path, Problem *problem);
/* libelf may write to `contents`, which must outlive the file. */
bool elf_file_open_memory(ElfFile *file, const char *path, void *contents, size_t size, Problem *problem);
void elf_file_close(ElfFile *file);

bool elf_file_is_open(const ElfFile *file);
bool elf_file_is_big_endian(const ElfFile *file);
size_t elf_file_pointer_size(const ElfFile *file);

/* These give NULL when there is none, or when the file holds no bytes for it. */
Section *elf_file_section(const ElfFile *file, const char *name);
Section *elf_file_section_of_type(const ElfFile *file, GElf_Word type);
const GElf_Phdr *elf_file_segment(const ElfFile *file, GElf_Word type);

/* As stored in the file; empty for NULL. */
Bytes elf_file_section_bytes(const ElfFile *file, const Section *section);
/* What is loaded from `address` to the end of its segment. */
Bytes elf_file_bytes_at(const ElfFile *file, uint64_t address);
Bytes elf_file_build_id(const ElfFile *file);

bool section_is_compressed(const Section *section);
/* Size and contents after decompression, which only the second one does. */
uint64_t elf_file_expanded_size(const ElfFile *file, const Section *section);
Bytes elf_file_expand(const ElfFile *file, Section *section, Problem *problem);

#endif
