#include "inspect/binary/dwarf/ranges.h"

typedef struct Walk {
    const AddressTables *tables;
    RangeVisitor *visit;
    void *context;
    Bytes list;
    uint64_t base;
    size_t count;
} Walk;

static bool take_address(const AddressTables *tables, Bytes *bytes, uint64_t *address)
{
    return bytes_take_number(bytes, tables->address_size, tables->big_endian, address);
}

static bool indexed_address(const AddressTables *tables, uint64_t index, uint64_t *address)
{
    Bytes slot = bytes_from(tables->addresses, index * tables->address_size);
    return take_address(tables, &slot, address);
}

static bool take_indexed_address(Walk *walk, uint64_t *address)
{
    uint64_t index = 0;
    return bytes_take_uleb128(&walk->list, &index) && indexed_address(walk->tables, index, address);
}

static NumberKind read_address(Entry entry, Dwarf_Half name, const AddressTables *tables, uint64_t *address)
{
    const NumberKind kind = entry_number(entry, name, address);
    if (kind != NUMBER_INDEX)
        return kind;
    if (indexed_address(tables, *address, address))
        return NUMBER_ADDRESS;
    dwarf_file_note_corrupt(entry.file, "an address lies outside .debug_addr");
    return NUMBER_ABSENT;
}

AddressTables address_tables_of_unit(Entry root)
{
    const ElfFile *elf = root.file->elf;
    AddressTables tables = {.address_size = elf_file_pointer_size(elf),
                            .big_endian = elf_file_is_big_endian(elf)};
    dwarf_get_version_of_die(root.die, &tables.version, &tables.offset_size);
    uint64_t offset = 0;
    if (entry_number(root, tables.version >= 5 ? DW_AT_addr_base : DW_AT_GNU_addr_base, &offset) !=
        NUMBER_ABSENT)
        tables.addresses = bytes_from(dwarf_file_section(root.file, ".debug_addr"), offset);
    tables.lists = dwarf_file_section(root.file, tables.version >= 5 ? ".debug_rnglists" : ".debug_ranges");
    entry_number(root, DW_AT_rnglists_base, &tables.list_index_offset);
    read_address(root, DW_AT_low_pc, &tables, &tables.base_address);
    return tables;
}

AddressTables address_tables_of_split_unit(Entry skeleton, Entry root)
{
    AddressTables tables = address_tables_of_unit(skeleton);
    if (tables.version < 5) {
        uint64_t offset = 0;
        entry_number(skeleton, DW_AT_GNU_ranges_base, &offset);
        tables.lists = bytes_from(tables.lists, offset);
        return tables;
    }
    Dwarf_Debug_Fission_Per_CU package = {0};
    dwarf_file_ok(root.file, dwarf_get_debugfission_for_die(root.die, &package, &root.file->error));
    tables.lists = bytes_from(dwarf_file_section(root.file, ".debug_rnglists.dwo"),
                              package.pcu_offset[DW_SECT_RNGLISTS]);
    /* The index follows the section's header. */
    tables.list_index_offset = tables.offset_size == 8 ? 20 : 12;
    return tables;
}

/* Linkers put 0 or 1 in place of the address of dropped code. */
static void report(Walk *walk, uint64_t start, uint64_t end)
{
    if (start > 1 && start < end) {
        walk->visit(walk->context, start, end);
        walk->count++;
    }
}

static bool walk_address_pairs(Walk *walk)
{
    const uint64_t new_base = walk->tables->address_size == 8 ? UINT64_MAX : UINT32_MAX;
    uint64_t start = 0;
    uint64_t end = 0;
    while (take_address(walk->tables, &walk->list, &start) && take_address(walk->tables, &walk->list, &end)) {
        if (start == 0 && end == 0)
            return true;
        if (start == new_base)
            walk->base = end;
        else
            report(walk, walk->base + start, walk->base + end);
    }
    return false;
}

static bool take_list_entry(Walk *walk, uint64_t kind, uint64_t *start, uint64_t *end)
{
    Bytes *list = &walk->list;
    bool valid = false;
    switch (kind) {
    case DW_RLE_base_addressx:
        return take_indexed_address(walk, &walk->base);
    case DW_RLE_base_address:
        return take_address(walk->tables, list, &walk->base);
    case DW_RLE_startx_endx:
        return take_indexed_address(walk, start) && take_indexed_address(walk, end);
    case DW_RLE_start_end:
        return take_address(walk->tables, list, start) && take_address(walk->tables, list, end);
    case DW_RLE_startx_length:
    case DW_RLE_start_length:
        valid = kind == DW_RLE_start_length ? take_address(walk->tables, list, start)
                                            : take_indexed_address(walk, start);
        valid = valid && bytes_take_uleb128(list, end);
        *end += *start;
        return valid;
    case DW_RLE_offset_pair:
        valid = bytes_take_uleb128(list, start) && bytes_take_uleb128(list, end);
        *start += walk->base;
        *end += walk->base;
        return valid;
    default:
        return false;
    }
}

static bool walk_range_list(Walk *walk)
{
    for (uint64_t kind = 0; bytes_take_number(&walk->list, 1, false, &kind);) {
        uint64_t start = 0;
        uint64_t end = 0;
        if (kind == DW_RLE_end_of_list)
            return true;
        if (!take_list_entry(walk, kind, &start, &end))
            return false;
        report(walk, start, end);
    }
    return false;
}

static bool walk_list(Walk *walk, NumberKind kind, uint64_t position)
{
    const AddressTables *tables = walk->tables;
    Bytes lists = tables->lists;
    if (kind == NUMBER_INDEX) {
        lists = bytes_from(lists, tables->list_index_offset);
        Bytes slot = bytes_from(lists, position * tables->offset_size);
        if (!bytes_take_number(&slot, tables->offset_size, tables->big_endian, &position))
            return false;
    }
    walk->list = bytes_from(lists, position);
    return tables->version >= 5 ? walk_range_list(walk) : walk_address_pairs(walk);
}

size_t entry_visit_ranges(Entry entry, const AddressTables *tables, RangeVisitor *visit, void *context)
{
    Walk walk = {.tables = tables, .visit = visit, .context = context, .base = tables->base_address};
    uint64_t start = 0;
    uint64_t end = 0;
    const NumberKind list = entry_number(entry, DW_AT_ranges, &start);
    if (list != NUMBER_ABSENT) {
        if (!walk_list(&walk, list, start))
            dwarf_file_note_corrupt(entry.file, "a list of address ranges is cut short");
    } else if (read_address(entry, DW_AT_low_pc, tables, &start) == NUMBER_ADDRESS) {
        const bool is_length = read_address(entry, DW_AT_high_pc, tables, &end) == NUMBER_PLAIN;
        report(&walk, start, is_length ? start + end : end);
    }
    return walk.count;
}
