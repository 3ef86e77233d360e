#include "inspect/binary/code/scan.h"

enum { INSTRUCTION_SIZE = 4, FRAME = 29, ZERO_OR_STACK = 31, X19_TO_X29 = 0x3ff80000 };

typedef struct Encoding {
    uint32_t mask;
    uint32_t bits;
} Encoding;

static const Encoding adr = {0x9f000000, 0x10000000};
static const Encoding adrp = {0x9f000000, 0x90000000};
static const Encoding add_or_subtract_immediate = {0xbf800000, 0x91000000};
static const Encoding move_register = {0xffe0ffe0, 0xaa0003e0};
static const Encoding branch = {0x7c000000, 0x14000000};
static const Encoding branch_to_register = {0xffdffc1f, 0xd61f0000};
static const Encoding transfer_scaled = {0x3b000000, 0x39000000};
static const Encoding transfer_unscaled = {0x3b200000, 0x38000000};
static const Encoding transfer_indexed = {0x3b200c00, 0x38200800};
static const Encoding transfer_pair = {0x3a000000, 0x28000000};
static const Encoding move_to_float = {0xfff7fc00, 0x9e670000};
static const Encoding insert_in_vector = {0xffe0ec00, 0x4e000c00};
static const Encoding compute_with_immediate = {0x1c000000, 0x10000000};
static const Encoding compute_with_registers = {0x0e000000, 0x0a000000};
static const Encoding branch_target_mark = {0xffffff3f, 0xd503241f};

static const Convention convention = {{0, 1, 2, 3, 4, 5}, X19_TO_X29};

/* Marks a register that holds a page's address, since a small program's page 0 would read as "not known". */
static const uint64_t page_mark = UINT64_C(1) << 63;

static uint64_t offset_from(uint64_t base, uint64_t offset)
{
    return base != 0 ? (base & ~page_mark) + offset : 0;
}

static bool is(uint32_t word, Encoding encoding)
{
    return (word & encoding.mask) == encoding.bits;
}

static unsigned field(uint32_t word, unsigned lowest, unsigned width)
{
    return word >> lowest & ((1U << width) - 1);
}

/* Sign-extended, for adding to an address. */
static uint64_t signed_field(uint32_t word, unsigned lowest, unsigned width)
{
    const uint64_t sign = UINT64_C(1) << (width - 1);
    return (field(word, lowest, width) ^ sign) - sign;
}

static uint64_t relative_address(uint32_t word, uint64_t address)
{
    const uint64_t distance = signed_field(word, 5, 19) << 2 | field(word, 29, 2);
    return is(word, adrp) ? (address & ~UINT64_C(0xfff)) + (distance << 12) : address + distance;
}

static uint64_t transfer_offset(uint32_t word)
{
    const bool is_vector = field(word, 26, 1) != 0;
    const unsigned size = field(word, 30, 2);
    if (is(word, transfer_pair))
        return field(word, 23, 2) == 1 ? 0
                                       : signed_field(word, 15, 7) << (2 + (is_vector ? size : size >> 1));
    if (is(word, transfer_scaled))
        return (uint64_t)field(word, 10, 12) << (is_vector && field(word, 23, 1) != 0 ? 4 : size);
    /* A post-indexed transfer uses the base as it is. */
    return is(word, transfer_unscaled) && field(word, 10, 2) != 1 ? signed_field(word, 12, 9) : 0;
}

static void transfer(Trace *trace, bool is_load, unsigned data, uint64_t address)
{
    if (is_load)
        trace_load(trace, data, address);
    else
        trace_use(trace, trace->registers[data], true);
}

static void follow_transfer(Trace *trace, uint32_t word)
{
    const unsigned base = field(word, 5, 5);
    const uint64_t address = offset_from(trace->registers[base], transfer_offset(word));
    const bool is_load = field(word, 22, 1) != 0;
    const bool is_pair = is(word, transfer_pair);
    if (field(word, 26, 1) != 0) {
        trace_use(trace, is_load ? address : 0, false);
        return;
    }
    /* An epilogue restores registers, but the code after it still has the function's values in them. */
    const unsigned first = field(word, 0, 5);
    if (is_load && base == ZERO_OR_STACK && (convention.preserved >> first & 1) != 0)
        return;
    transfer(trace, is_load, first, address);
    const Spill place = {base, transfer_offset(word)};
    if (!is_pair && (base == FRAME || base == ZERO_OR_STACK)) {
        if (is_load)
            trace_reload(trace, place, first);
        else
            trace_spill(trace, place, trace->registers[first]);
    }
    if (is_pair)
        transfer(trace, is_load, field(word, 10, 5), offset_from(address, POINTER_SIZE));
}

static void follow_data(Trace *trace, uint32_t word, uint64_t address)
{
    const unsigned destination = field(word, 0, 5);
    const uint64_t source = trace->registers[field(word, 5, 5)];
    if (is(word, adrp)) {
        trace->registers[destination] = relative_address(word, address) | page_mark;
    } else if (is(word, adr)) {
        trace_set(trace, destination, relative_address(word, address));
    } else if (is(word, add_or_subtract_immediate)) {
        const uint64_t amount = (uint64_t)field(word, 10, 12) << 12 * field(word, 22, 1);
        trace_set(trace, destination, offset_from(source, field(word, 30, 1) != 0 ? -amount : amount));
    } else if (is(word, move_register)) {
        trace->registers[destination] = trace->registers[field(word, 16, 5)];
    } else if (is(word, transfer_scaled) || is(word, transfer_unscaled) || is(word, transfer_indexed) ||
               is(word, transfer_pair)) {
        follow_transfer(trace, word);
    } else if (is(word, move_to_float) || is(word, insert_in_vector)) {
        trace_use(trace, source, true);
    } else if (is(word, compute_with_immediate) || is(word, compute_with_registers)) {
        trace->registers[destination] = 0;
    }
    trace->registers[ZERO_OR_STACK] = 0;
}

static bool take_instruction(Bytes *code, uint32_t *word)
{
    uint64_t number = 0;
    const bool taken = bytes_take_number(code, INSTRUCTION_SIZE, false, &number);
    *word = (uint32_t)number;
    return taken;
}

void trace_aarch64(Trace *trace, Bytes code, uint64_t address)
{
    const uint64_t start = address;
    const size_t size = code.size;
    trace_begin(trace, &convention);
    for (uint32_t word = 0; take_instruction(&code, &word); address += INSTRUCTION_SIZE) {
        if (is(word, branch)) {
            const uint64_t target = address + (signed_field(word, 0, 26) << 2);
            const bool returns = field(word, 31, 1) != 0;
            if (returns || target - start >= size)
                trace_call(trace, &convention, target, returns);
        } else if (is(word, branch_to_register)) {
            trace_call(trace, &convention, trace->registers[field(word, 5, 5)], field(word, 21, 1) != 0);
        } else {
            follow_data(trace, word, address);
        }
    }
}

uint64_t stub_slot_aarch64(Bytes code, uint64_t address)
{
    uint32_t page = 0;
    uint32_t load = 0;
    if (take_instruction(&code, &page) && is(page, branch_target_mark)) {
        take_instruction(&code, &page);
        address += INSTRUCTION_SIZE;
    }
    if (!is(page, adrp) || !take_instruction(&code, &load) || !is(load, transfer_scaled))
        return 0;
    return relative_address(page, address) + transfer_offset(load);
}
