#include "inspect/binary/code/scan.h"

#include "preload/linux/x86_instruction.h"

enum { RCX = 1, RDX = 2, RBX = 3, RSP = 4, RBP = 5, RSI = 6, RDI = 7, R8 = 8, R9 = 9, R12_TO_R15 = 0xf000 };

enum {
    LAST_ARITHMETIC = 0x33, /* ADD to XOR, in which bit 1 says which operand is written. */
    PUSH = 0x50,
    MOVSXD = 0x63,
    PUSH_IMMEDIATE = 0x68,
    MOV_TO_OPERAND = 0x89,
    MOV_FROM_OPERAND = 0x8b,
    LEA = 0x8d,
    MOV_IMMEDIATE = 0xb8,
    MOV_IMMEDIATE_TO_OPERAND = 0xc7,
    CALL = 0xe8,
    JMP = 0xe9,
    JMP_SHORT = 0xeb,
    INDIRECT = 0xff,
    ENDBR = 0x11e,
    CMOV = 0x140,
    MOVQ_TO_VECTOR = 0x16e,
    JCC = 0x180,
    MOVZX = 0x1b6,
    PINSRQ = 0x322,
};

/* The `reg` field of INDIRECT. */
enum { INDIRECT_CALL = 2, INDIRECT_JMP = 4 };

static const Convention convention = {{RDI, RSI, RDX, RCX, R8, R9}, 1 << RBX | 1 << RBP | R12_TO_R15};

typedef struct Step {
    X86Instruction instruction;
    uint64_t end;
    uint64_t memory; /* The address of the memory operand, or 0. */
} Step;

/* A number in the code is an address only in a program that is always loaded at the same place. */
static uint64_t as_address(const Trace *trace, int64_t number)
{
    const bool is_address =
        trace->space->has_fixed_addresses && space_region(trace->space, (uint64_t)number) != REGION_NONE;
    return is_address ? (uint64_t)number : 0;
}

static bool follow_branch(Trace *trace, const Step *step, uint64_t start, size_t size)
{
    const X86Instruction *instruction = &step->instruction;
    const unsigned opcode = instruction->opcode;
    if (opcode == INDIRECT && (instruction->reg == INDIRECT_CALL || instruction->reg == INDIRECT_JMP)) {
        const uint64_t target = instruction->operand == X86_REGISTER
                                    ? trace->registers[instruction->rm]
                                    : space_pointer(trace->space, step->memory);
        /* A table of functions that are called one by one. */
        if (space_region(trace->space, step->memory) != REGION_SLOTS)
            trace_use(trace, step->memory, false);
        trace_call(trace, &convention, target, instruction->reg == INDIRECT_CALL);
        return true;
    }
    if (opcode != CALL && opcode != JMP && opcode != JMP_SHORT && (opcode & ~0xfU) != JCC)
        return false;
    const uint64_t target = step->end + (uint64_t)instruction->immediate;
    if (opcode == CALL || target - start >= size)
        trace_call(trace, &convention, target, opcode == CALL);
    return true;
}

static void write_operand(Trace *trace, const X86Instruction *instruction, uint64_t value)
{
    if (instruction->operand == X86_REGISTER)
        trace_set(trace, instruction->rm, value);
    else
        trace_use(trace, value, true);
}

static void follow_other(Trace *trace, const Step *step)
{
    const X86Instruction *instruction = &step->instruction;
    const unsigned opcode = instruction->opcode;
    const bool is_arithmetic = opcode <= LAST_ARITHMETIC && instruction->operand != X86_NO_OPERAND;
    trace_use(trace, step->memory, false);
    if ((opcode & ~7U) == MOV_IMMEDIATE)
        trace_set(trace, instruction->rm, as_address(trace, instruction->immediate));
    else if ((opcode & ~7U) == PUSH ||
             ((opcode == MOVQ_TO_VECTOR || opcode == PINSRQ) && instruction->operand == X86_REGISTER))
        trace_use(trace, trace->registers[instruction->rm], true);
    else if ((is_arithmetic && (opcode & 2) != 0) || opcode == MOVSXD || (opcode & ~0xfU) == CMOV ||
             (opcode & ~9U) == MOVZX)
        trace->registers[instruction->reg] = 0;
    else if (is_arithmetic)
        write_operand(trace, instruction, 0);
}

static void follow_data(Trace *trace, const Step *step)
{
    const X86Instruction *instruction = &step->instruction;
    const Spill place = {instruction->rm, (uint64_t)instruction->displacement};
    const bool is_in_frame = (instruction->operand == X86_NEAR || instruction->operand == X86_FAR) &&
                             (instruction->rm == RSP || instruction->rm == RBP);
    switch (instruction->opcode) {
    case LEA:
        trace_set(trace, instruction->reg, step->memory);
        break;
    case MOV_FROM_OPERAND:
        if (instruction->operand == X86_REGISTER)
            trace->registers[instruction->reg] = trace->registers[instruction->rm];
        else
            trace_load(trace, instruction->reg, step->memory);
        if (is_in_frame)
            trace_reload(trace, place, instruction->reg);
        break;
    case MOV_TO_OPERAND:
        if (is_in_frame)
            trace_spill(trace, place, trace->registers[instruction->reg]);
        write_operand(trace, instruction, trace->registers[instruction->reg]);
        break;
    case MOV_IMMEDIATE_TO_OPERAND:
    case PUSH_IMMEDIATE:
        write_operand(trace, instruction, as_address(trace, instruction->immediate));
        break;
    default:
        follow_other(trace, step);
        break;
    }
}

void trace_x86_64(Trace *trace, Bytes code, uint64_t address)
{
    trace_begin(trace, &convention);
    for (size_t offset = 0; offset < code.size;) {
        Step step;
        if (!x86_decode(code.start + offset, code.size - offset, &step.instruction)) {
            offset++;
            continue;
        }
        offset += step.instruction.length;
        step.end = address + offset;
        step.memory = 0;
        if (step.instruction.operand == X86_RELATIVE)
            step.memory = step.end + (uint64_t)step.instruction.displacement;
        else if (step.instruction.operand == X86_FAR)
            step.memory = as_address(trace, step.instruction.displacement);
        if (!follow_branch(trace, &step, address, code.size))
            follow_data(trace, &step);
    }
}

uint64_t stub_slot_x86_64(Bytes code, uint64_t address)
{
    X86Instruction jump;
    const size_t skipped = x86_decode(code.start, code.size, &jump) && jump.opcode == ENDBR ? jump.length : 0;
    code = bytes_from(code, skipped);
    if (!x86_decode(code.start, code.size, &jump) || jump.opcode != INDIRECT || jump.operand != X86_RELATIVE)
        return 0;
    return address + skipped + jump.length + (uint64_t)jump.displacement;
}
