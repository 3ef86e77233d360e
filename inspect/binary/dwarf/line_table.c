#include "inspect/binary/dwarf/line_table.h"

enum { EXTENDED_OPCODE = 0, LAST_OPCODE = 255 };

typedef struct LineProgram {
    bool big_endian;
    uint64_t instruction_size;
    int64_t line_base;
    uint64_t line_range;
    uint64_t first_special;
    Bytes operand_counts;
    Bytes code;
} LineProgram;

typedef enum Effect { EFFECT_NONE, EFFECT_ROW, EFFECT_END_OF_SEQUENCE } Effect;

static const LineRow first_row = {.file = 1, .line = 1};

/* What is cut short reads as 0. */
static uint64_t take(const LineProgram *program, Bytes *bytes, size_t width)
{
    uint64_t number = 0;
    bytes_take_number(bytes, width, program->big_endian, &number);
    return number;
}

static uint64_t take_unsigned(Bytes *bytes)
{
    uint64_t number = 0;
    bytes_take_uleb128(bytes, &number);
    return number;
}

static uint64_t take_signed(Bytes *bytes)
{
    const size_t before = bytes->size;
    const uint64_t number = take_unsigned(bytes);
    const size_t bits = 7 * (before - bytes->size);
    return bits > 0 && bits < 64 && (number >> (bits - 1) & 1) != 0 ? number | UINT64_MAX << bits : number;
}

static bool read_header(LineProgram *program, Bytes table)
{
    uint64_t length = take(program, &table, 4);
    const size_t offset_size = length == UINT32_MAX ? 8 : 4;
    length = offset_size == 8 ? take(program, &table, 8) : length;
    table = bytes_slice(table, 0, length);
    const uint64_t version = take(program, &table, 2);
    /* The sizes of an address and of a segment. */
    table = bytes_from(table, version >= 5 ? 2 : 0);
    const uint64_t header_length = take(program, &table, offset_size);
    program->code = bytes_from(table, header_length);
    program->instruction_size = take(program, &table, 1);
    /* The operations in one instruction, and the first value of is_stmt. */
    table = bytes_from(table, version >= 4 ? 2 : 1);
    const int64_t line_base = (int64_t)take(program, &table, 1);
    program->line_base = line_base > INT8_MAX ? line_base - (UINT8_MAX + 1) : line_base;
    program->line_range = take(program, &table, 1);
    program->first_special = take(program, &table, 1);
    program->operand_counts = table;
    return version >= 2 && version <= 5 && program->line_range > 0 && program->first_special > 0;
}

static Effect step_extended(LineProgram *program, LineRow *row)
{
    const uint64_t length = take_unsigned(&program->code);
    Bytes operation = bytes_slice(program->code, 0, length);
    program->code = bytes_from(program->code, length);
    const uint64_t opcode = take(program, &operation, 1);
    if (opcode == DW_LNE_set_address && operation.size <= sizeof row->address)
        row->address = take(program, &operation, operation.size);
    return opcode == DW_LNE_end_sequence ? EFFECT_END_OF_SEQUENCE : EFFECT_NONE;
}

static uint64_t advance_of(const LineProgram *program, uint64_t special_opcode)
{
    return (special_opcode - program->first_special) / program->line_range * program->instruction_size;
}

static Effect step(LineProgram *program, LineRow *row)
{
    Bytes *code = &program->code;
    const uint64_t opcode = take(program, code, 1);
    if (opcode >= program->first_special) {
        row->address += advance_of(program, opcode);
        row->line += (uint64_t)program->line_base + (opcode - program->first_special) % program->line_range;
        return EFFECT_ROW;
    }
    switch (opcode) {
    case EXTENDED_OPCODE:
        return step_extended(program, row);
    case DW_LNS_copy:
        return EFFECT_ROW;
    case DW_LNS_advance_pc:
        row->address += take_unsigned(code) * program->instruction_size;
        break;
    case DW_LNS_advance_line:
        row->line += take_signed(code);
        break;
    case DW_LNS_set_file:
        row->file = take_unsigned(code);
        break;
    case DW_LNS_const_add_pc:
        row->address += advance_of(program, LAST_OPCODE);
        break;
    case DW_LNS_fixed_advance_pc:
        row->address += take(program, code, 2);
        break;
    default: {
        Bytes count = bytes_from(program->operand_counts, opcode - 1);
        for (uint64_t left = take(program, &count, 1); left > 0; left--)
            take_unsigned(code);
    }
    }
    return EFFECT_NONE;
}

bool line_table_find(Entry root, uint64_t address, LineRow *row)
{
    uint64_t offset = 0;
    LineProgram program = {.big_endian = elf_file_is_big_endian(root.file->elf)};
    if (entry_number(root, DW_AT_stmt_list, &offset) == NUMBER_ABSENT ||
        !read_header(&program, bytes_from(dwarf_file_section(root.file, ".debug_line"), offset)))
        return false;
    bool has_candidate = false;
    bool begins_sequence = true;
    bool is_dropped = false;
    for (LineRow next = first_row; program.code.size > 0;) {
        const Effect effect = step(&program, &next);
        if (effect == EFFECT_NONE)
            continue;
        /* Of the rows at one address, the last describes the instruction. */
        if (has_candidate && next.address > address)
            return true;
        /* Linkers put 0 or 1 in place of the address of dropped code. */
        is_dropped = begins_sequence ? next.address <= 1 : is_dropped;
        begins_sequence = effect == EFFECT_END_OF_SEQUENCE;
        has_candidate = !begins_sequence && !is_dropped && next.address <= address;
        *row = next;
        if (begins_sequence)
            next = first_row;
    }
    return false;
}
