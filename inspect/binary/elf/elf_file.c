#include "inspect/binary/elf/elf_file.h"

#include <ar.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { MOST_SECTIONS = 65000, MOST_SEGMENTS = 1024, LARGEST_EXPANSION_GIB = 4 };

static bool starts_with(Bytes bytes, const char *magic)
{
    const size_t length = strlen(magic);
    return bytes_equal(bytes_slice(bytes, 0, length), (Bytes){(const uint8_t *)magic, length});
}

static const char *describe_foreign(Bytes contents)
{
    if (contents.size == 0)
        return "it is empty";
    if (starts_with(contents, "#!"))
        return "it is a script; give the program that it runs";
    if (starts_with(contents, ARMAG))
        return "it is a static library; give a program linked with it";
    if (starts_with(contents, "MZ"))
        return "it is a Windows program";
    if (starts_with(contents, "\xcf\xfa\xed\xfe"))
        return "it is a macOS program";
    return "it does not start with the ELF signature";
}

static bool holds(const ElfFile *file, uint64_t offset, uint64_t size)
{
    return size == 0 || (offset <= file->contents.size && size <= file->contents.size - offset);
}

static bool truncated(const ElfFile *file, const char *part, Problem *problem)
{
    return PROBLEM(problem, file->path, "truncated or corrupt: it ends after %zu bytes, before the end of %s",
                   file->contents.size, part);
}

static bool corrupt(const ElfFile *file, const char *part, Problem *problem)
{
    return PROBLEM(problem, file->path, "corrupt: cannot read %s (%s)", part, elf_errmsg(-1));
}

static bool read_segments(ElfFile *file, Problem *problem)
{
    const size_t count = file->header.e_phnum;
    if (count > MOST_SEGMENTS)
        return PROBLEM(problem, file->path, "it has %zu segments; the limit is %d", count, MOST_SEGMENTS);
    if (!holds(file, file->header.e_phoff, count * gelf_fsize(file->elf, ELF_T_PHDR, 1, EV_CURRENT)))
        return truncated(file, "its program headers", problem);
    file->segments = arena_alloc(&file->arena, count, sizeof *file->segments);
    file->segment_count = count;
    for (size_t i = 0; i < count; i++) {
        if (gelf_getphdr(file->elf, (int)i, &file->segments[i]) == NULL)
            return corrupt(file, "its program headers", problem);
    }
    return true;
}

static bool name_sections(ElfFile *file, Problem *problem)
{
    size_t index = 0;
    if (elf_getshdrstrndx(file->elf, &index) != 0 || index >= file->section_count)
        return PROBLEM(problem, file->path, "corrupt: the table of section names is missing");
    const Bytes names = elf_file_section_bytes(file, &file->sections[index]);
    for (size_t i = 0; i < file->section_count; i++) {
        file->sections[i].name =
            index == SHN_UNDEF ? "" : bytes_string(names, file->sections[i].header.sh_name);
        if (file->sections[i].name == NULL)
            return PROBLEM(problem, file->path, "corrupt: section %zu has no valid name", i);
    }
    return true;
}

static bool read_sections(ElfFile *file, Problem *problem)
{
    if (file->header.e_shoff == 0)
        return true;
    /* libelf reports no sections, and no error, when their headers are cut off. */
    size_t count = 0;
    if (elf_getshdrnum(file->elf, &count) != 0 || count == 0)
        return truncated(file, "its section headers", problem);
    if (count > MOST_SECTIONS)
        return PROBLEM(problem, file->path, "it has %zu sections; the limit is %d", count, MOST_SECTIONS);
    file->sections = arena_alloc(&file->arena, count, sizeof *file->sections);
    file->section_count = count;
    for (size_t i = 0; i < count; i++) {
        Section *section = &file->sections[i];
        section->handle = elf_getscn(file->elf, i);
        if (gelf_getshdr(section->handle, &section->header) == NULL)
            return corrupt(file, "its section headers", problem);
        const GElf_Shdr *header = &section->header;
        if (header->sh_type != SHT_NOBITS && !holds(file, header->sh_offset, header->sh_size))
            return truncated(file, "a section", problem);
    }
    return name_sections(file, problem);
}

/* A separate debug file keeps the program's segment headers without their bytes, and it has sections. */
static bool check_segments(const ElfFile *file, Problem *problem)
{
    for (size_t i = 0; file->section_count == 0 && i < file->segment_count; i++) {
        if (!holds(file, file->segments[i].p_offset, file->segments[i].p_filesz))
            return truncated(file, "a segment", problem);
    }
    return true;
}

static bool read_headers(ElfFile *file, void *contents, Problem *problem)
{
    if (!starts_with(file->contents, ELFMAG))
        return PROBLEM(problem, file->path, "not an ELF file: %s", describe_foreign(file->contents));
    if (file->contents.size < sizeof(Elf64_Ehdr))
        return truncated(file, "its ELF header", problem);
    elf_version(EV_CURRENT);
    file->elf = elf_memory(contents, file->contents.size);
    if (file->elf == NULL || gelf_getehdr(file->elf, &file->header) == NULL)
        return corrupt(file, "its ELF header", problem);
    return read_segments(file, problem) && read_sections(file, problem) && check_segments(file, problem);
}

bool elf_file_open_memory(ElfFile *file, const char *path, void *contents, size_t size, Problem *problem)
{
    *file = (ElfFile){.contents = {contents, size}};
    file->path = arena_string(&file->arena, path);
    if (read_headers(file, contents, problem))
        return true;
    elf_file_close(file);
    return false;
}

static bool open_descriptor(ElfFile *file, const char *path, int descriptor, Problem *problem)
{
    struct stat status;
    if (fstat(descriptor, &status) != 0)
        return PROBLEM(problem, path, "cannot read it: %s", strerror(errno));
    if (status.st_size == 0)
        return elf_file_open_memory(file, path, NULL, 0, problem);
    const size_t size = (size_t)status.st_size;
    void *contents = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_NORESERVE, descriptor, 0);
    if (contents == MAP_FAILED)
        return PROBLEM(problem, path, "cannot read it: %s", strerror(errno));
    if (!elf_file_open_memory(file, path, contents, size, problem)) {
        munmap(contents, size);
        return false;
    }
    file->status = status;
    return true;
}

bool elf_file_open(ElfFile *file, const char *path, Problem *problem)
{
    *file = (ElfFile){0};
    /* Paths also come out of other files, and merely opening a device can have effects. */
    struct stat status;
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return PROBLEM(problem, path, "%s",
                       S_ISDIR(status.st_mode) ? "it is a folder" : "not a regular file");
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (descriptor < 0)
        return PROBLEM(problem, path, "cannot open it: %s", strerror(errno));
    const bool opened = open_descriptor(file, path, descriptor, problem);
    close(descriptor);
    return opened;
}

void elf_file_close(ElfFile *file)
{
    elf_end(file->elf);
    if (file->status.st_size > 0)
        munmap((void *)file->contents.start, file->contents.size);
    arena_release(&file->arena);
    *file = (ElfFile){0};
}

bool elf_file_is_open(const ElfFile *file)
{
    return file->elf != NULL;
}

bool elf_file_is_big_endian(const ElfFile *file)
{
    return file->header.e_ident[EI_DATA] == ELFDATA2MSB;
}

size_t elf_file_pointer_size(const ElfFile *file)
{
    return file->header.e_ident[EI_CLASS] == ELFCLASS64 ? 8 : 4;
}

Section *elf_file_section(const ElfFile *file, const char *name)
{
    for (size_t i = 0; i < file->section_count; i++) {
        if (file->sections[i].header.sh_type != SHT_NOBITS && strcmp(file->sections[i].name, name) == 0)
            return &file->sections[i];
    }
    return NULL;
}

Section *elf_file_section_of_type(const ElfFile *file, GElf_Word type)
{
    for (size_t i = 0; i < file->section_count; i++) {
        if (file->sections[i].header.sh_type == type)
            return &file->sections[i];
    }
    return NULL;
}

const GElf_Phdr *elf_file_segment(const ElfFile *file, GElf_Word type)
{
    for (size_t i = 0; i < file->segment_count; i++) {
        if (file->segments[i].p_type == type && file->segments[i].p_filesz > 0)
            return &file->segments[i];
    }
    return NULL;
}

Bytes elf_file_section_bytes(const ElfFile *file, const Section *section)
{
    if (section == NULL || section->header.sh_type == SHT_NOBITS)
        return (Bytes){0};
    return bytes_slice(file->contents, section->header.sh_offset, section->header.sh_size);
}

Bytes elf_file_bytes_at(const ElfFile *file, uint64_t address)
{
    for (size_t i = 0; i < file->segment_count; i++) {
        const GElf_Phdr *segment = &file->segments[i];
        const uint64_t offset = address - segment->p_vaddr;
        if (segment->p_type == PT_LOAD && offset < segment->p_filesz)
            return bytes_from(bytes_slice(file->contents, segment->p_offset, segment->p_filesz), offset);
    }
    return (Bytes){0};
}

Bytes elf_file_build_id(const ElfFile *file)
{
    const Section *section = elf_file_section(file, ".note.gnu.build-id");
    Elf_Data *data = section != NULL ? elf_getdata(section->handle, NULL) : NULL;
    GElf_Nhdr note;
    size_t name_offset = 0;
    size_t id_offset = 0;
    if (data == NULL || gelf_getnote(data, 0, &note, &name_offset, &id_offset) == 0)
        return (Bytes){0};
    return bytes_slice((Bytes){data->d_buf, data->d_size}, id_offset, note.n_descsz);
}

static bool has_gnu_compression(const Section *section)
{
    return strncmp(section->name, ".zdebug", strlen(".zdebug")) == 0;
}

bool section_is_compressed(const Section *section)
{
    return (section->header.sh_flags & SHF_COMPRESSED) != 0 || has_gnu_compression(section);
}

uint64_t elf_file_expanded_size(const ElfFile *file, const Section *section)
{
    const Bytes stored = elf_file_section_bytes(file, section);
    if (!section_is_compressed(section))
        return stored.size;
    /* Either "ZLIB" and a big-endian size, or an Elf_Chdr, whose second word is the size. */
    const bool gnu = has_gnu_compression(section);
    const size_t width = gnu ? 8 : elf_file_pointer_size(file);
    Bytes field = bytes_from(stored, gnu ? strlen("ZLIB") : width);
    uint64_t size = 0;
    return bytes_take_number(&field, width, gnu || elf_file_is_big_endian(file), &size) ? size : 0;
}

Bytes elf_file_expand(const ElfFile *file, Section *section, Problem *problem)
{
    if (section == NULL || !section_is_compressed(section))
        return elf_file_section_bytes(file, section);
    const uint64_t size = elf_file_expanded_size(file, section);
    if (size > (uint64_t)LARGEST_EXPANSION_GIB << 30) {
        problem_note(problem, file->path, "section %s expands past the limit of %d GiB", section->name,
                     LARGEST_EXPANSION_GIB);
        return (Bytes){0};
    }
    if (!section->expanded)
        section->expanded = (has_gnu_compression(section) ? elf_compress_gnu(section->handle, 0, 0)
                                                          : elf_compress(section->handle, 0, 0)) > 0;
    const Elf_Data *data = section->expanded ? elf_getdata(section->handle, NULL) : NULL;
    if (data == NULL || data->d_size != size) {
        problem_note(problem, file->path, "cannot decompress section %s (%s)", section->name, elf_errmsg(-1));
        return (Bytes){0};
    }
    return (Bytes){data->d_buf, data->d_size};
}
