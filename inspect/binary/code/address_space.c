#include "inspect/binary/code/address_space.h"

#include <string.h>

enum { LONGEST_STRING = 4096, RELR_SECTION = 19 /* SHT_RELR, which older headers lack. */ };
static const uint64_t first_import = UINT64_C(0xfff0) << 48;

struct Relocation {
    uint64_t address;
    uint64_t value;
};

struct Region {
    uint64_t address;
    Bytes bytes;
    RegionKind kind;
};

static RegionKind kind_of_section(const Section *section)
{
    const GElf_Shdr *header = &section->header;
    if ((header->sh_flags & (SHF_ALLOC | SHF_TLS)) != SHF_ALLOC || header->sh_type != SHT_PROGBITS ||
        header->sh_size == 0)
        return REGION_NONE;
    if ((header->sh_flags & SHF_EXECINSTR) != 0)
        return strncmp(section->name, ".plt", strlen(".plt")) == 0 ? REGION_STUBS : REGION_CODE;
    if (strncmp(section->name, ".got", strlen(".got")) == 0)
        return REGION_SLOTS;
    return section->name[0] == '.' ? REGION_DATA : REGION_COLLECTED;
}

static void read_regions(AddressSpace *space)
{
    const ElfFile *file = space->file;
    space->regions = arena_alloc(&space->arena, file->section_count, sizeof *space->regions);
    for (const Section *section = file->sections;
         section != NULL && section < file->sections + file->section_count; section++) {
        const RegionKind kind = kind_of_section(section);
        if (kind != REGION_NONE)
            space->regions[space->region_count++] =
                (Region){section->header.sh_addr, elf_file_section_bytes(file, section), kind};
    }
    sort_by_key(space->regions, space->region_count, sizeof *space->regions);
}

static void read_functions(AddressSpace *space, const SymbolList *own, const SymbolTable *dynamic)
{
    SymbolList *all = &space->functions;
    all->items = arena_alloc(&space->arena, own->count + dynamic->count, sizeof *all->items);
    all->count = count_keys_up_to(own->items, own->count, sizeof *own->items, first_import - 1);
    memcpy(all->items, own->items, all->count * sizeof *all->items);
    for (size_t i = 1; i < dynamic->count; i++) {
        GElf_Sym entry;
        const char *name = symbol_table_entry(dynamic, i, &entry);
        if (name != NULL && entry.st_shndx == SHN_UNDEF && GELF_ST_TYPE(entry.st_info) != STT_OBJECT)
            all->items[all->count++] = (Symbol){first_import + i, 0, name};
    }
}

static void add_relocation(AddressSpace *space, uint64_t address, uint64_t value)
{
    /* Each one fills a word of the file, so only a corrupt file has more. */
    if (space->relocations.count >= space->file->contents.size / POINTER_SIZE)
        return;
    vector_add_in(&space->arena, &space->relocations, (Relocation){address, value});
}

static void read_listed_relocations(AddressSpace *space, Bytes list, const SymbolTable *dynamic)
{
    for (Elf64_Rela item; list.size >= sizeof item; list = bytes_from(list, sizeof item)) {
        memcpy(&item, list.start, sizeof item);
        const uint64_t type = ELF64_R_TYPE(item.r_info);
        const size_t index = ELF64_R_SYM(item.r_info);
        GElf_Sym symbol;
        if (type == R_X86_64_RELATIVE || type == R_AARCH64_RELATIVE)
            add_relocation(space, item.r_offset, (uint64_t)item.r_addend);
        else if (index != 0 && type != R_X86_64_COPY && type != R_AARCH64_COPY &&
                 symbol_table_entry(dynamic, index, &symbol) != NULL &&
                 GELF_ST_TYPE(symbol.st_info) != STT_TLS)
            add_relocation(space, item.r_offset,
                           symbol.st_shndx == SHN_UNDEF ? first_import + index
                                                        : symbol.st_value + (uint64_t)item.r_addend);
    }
}

/* An even entry is an address. An odd one is a bitmap of the 63 words that follow. */
static void read_packed_relocations(AddressSpace *space, Bytes list)
{
    uint64_t next = 0;
    for (uint64_t entry = 0; bytes_take_number(&list, POINTER_SIZE, false, &entry);) {
        const bool is_bitmap = (entry & 1) != 0;
        uint64_t bits = is_bitmap ? entry >> 1 : 1;
        next = is_bitmap ? next : entry;
        for (int i = 0; i < (is_bitmap ? 63 : 1); i++, bits >>= 1, next += POINTER_SIZE) {
            if ((bits & 1) != 0)
                add_relocation(space, next, space_word(space, next));
        }
    }
}

bool space_can_read(const ElfFile *file)
{
    const bool is_known = file->header.e_machine == EM_X86_64 || file->header.e_machine == EM_AARCH64;
    return is_known && elf_file_pointer_size(file) == POINTER_SIZE && !elf_file_is_big_endian(file);
}

void space_init(AddressSpace *space, const Binary *binary)
{
    const ElfFile *file = binary->file;
    *space = (AddressSpace){.file = file, .has_fixed_addresses = file->header.e_type == ET_EXEC};
    const SymbolTable dynamic = symbol_table_open(file, SHT_DYNSYM);
    read_regions(space);
    read_functions(space, &binary->functions, &dynamic);
    space->variables = symbol_list_read(&binary->symbols, file, STT_OBJECT, &space->arena);
    for (size_t i = 0; i < file->section_count; i++) {
        const Section *section = &file->sections[i];
        if (section->header.sh_type == SHT_RELA && (section->header.sh_flags & SHF_ALLOC) != 0)
            read_listed_relocations(space, elf_file_section_bytes(file, section), &dynamic);
        else if (section->header.sh_type == RELR_SECTION)
            read_packed_relocations(space, elf_file_section_bytes(file, section));
    }
    sort_by_key(space->relocations.items, space->relocations.count, sizeof *space->relocations.items);
}

void space_deinit(AddressSpace *space)
{
    arena_release(&space->arena);
}

static const Region *region_at(const AddressSpace *space, uint64_t address)
{
    const size_t end = count_keys_up_to(space->regions, space->region_count, sizeof(Region), address);
    const Region *region = end > 0 ? &space->regions[end - 1] : NULL;
    return region != NULL && address - region->address < region->bytes.size ? region : NULL;
}

RegionKind space_region(const AddressSpace *space, uint64_t address)
{
    const Region *region = region_at(space, address);
    return region != NULL ? region->kind : REGION_NONE;
}

Bytes space_bytes(const AddressSpace *space, uint64_t address)
{
    const Region *region = region_at(space, address);
    return region != NULL ? bytes_from(region->bytes, address - region->address) : (Bytes){0};
}

uint64_t space_word(const AddressSpace *space, uint64_t address)
{
    Bytes bytes = space_bytes(space, address);
    uint64_t word = 0;
    return bytes_take_number(&bytes, POINTER_SIZE, false, &word) ? word : UINT64_MAX;
}

uint64_t space_pointer(const AddressSpace *space, uint64_t address)
{
    const size_t end =
        count_keys_up_to(space->relocations.items, space->relocations.count, sizeof(Relocation), address);
    if (end > 0 && space->relocations.items[end - 1].address == address)
        return space->relocations.items[end - 1].value;
    if (!space->has_fixed_addresses || address % POINTER_SIZE != 0)
        return 0;
    const uint64_t word = space_word(space, address);
    return region_at(space, word) != NULL ? word : 0;
}

const char *space_string(const AddressSpace *space, uint64_t address)
{
    if (space_region(space, address) != REGION_DATA)
        return NULL;
    const Bytes bytes = bytes_slice(space_bytes(space, address), 0, LONGEST_STRING);
    size_t length = 0;
    while (length < bytes.size && bytes.start[length] >= ' ')
        length++;
    const bool is_text = length > 0 && length < bytes.size && bytes.start[length] == '\0';
    return is_text && space_pointer(space, address) == 0 ? (const char *)bytes.start : NULL;
}

const Symbol *space_function(const AddressSpace *space, uint64_t address)
{
    const Symbol *function = address != 0 ? symbol_list_at(&space->functions, address) : NULL;
    return function != NULL && function->address == address ? function : NULL;
}

bool symbol_is_imported(const Symbol *function)
{
    return function->address >= first_import;
}
