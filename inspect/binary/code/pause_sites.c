/*
 * A breakpoint in the middle of an instruction would change the program. So each function is decoded from its
 * first byte, and is left alone unless it ends with a whole instruction and its jumps all lead to one.
 */
#include "inspect/binary/code/pause_sites.h"

#include "inspect/binary/code/scan.h"
#include "preload/base/plain.h"
#include "preload/linux/x86_instruction.h"

#include <string.h>

enum {
    CALL = 0xe8,
    JUMP = 0xe9,
    SHORT_JUMP = 0xeb,
    SHORT_BRANCH = 0x70,
    BRANCH = 0x180,
    THROUGH_POINTER = 0xff, /* with one of the next two in `reg` */
    POINTER_CALL = 2,
    POINTER_JUMP = 4,
    LOAD_ADDRESS = 0x8d,
    EXCHANGE = 0x86,
    STORE = 0x89,
    LOAD = 0x8b,
    LOAD_NUMBER = 0xb8,
    SYSTEM_CALL = 0x105,
    PREFETCH = 0x10d,
    HINTS = 0x118, /* eight opcodes that touch no memory, endbr64 among them */
    BREAKPOINT = 0xcc,
    RAX = 0,
    RSP = 4,
    RBP = 5,
    RDI = 7,
    SET_SIGNAL_MASK = 14, /* the system call */
    HOOK_SIZE = 5,        /* of the jump that the library may have put at a function's start */
    MARK_SIZE = 4,        /* of endbr64, which that jump follows */
};

typedef struct Range {
    uint64_t start;
    uint64_t size;
} Range;

typedef Vector(Range) Ranges;

typedef struct Step {
    uint64_t address;
    X86Instruction instruction;
    bool is_jumped_to;
} Step;

typedef struct Survey {
    const AddressSpace *space;
    bool with_accesses;
    Vector(uint64_t) globals; /* functions, sorted */
    Vector(Step) steps;       /* of one function */
    bool keeps_frame_pointer;
    bool sets_signal_mask; /* without libc */
    Sites *sites;
} Survey;

static int32_t take_int32(Bytes *bytes)
{
    uint64_t number = 0;
    bytes_take_number(bytes, sizeof(int32_t), false, &number);
    return (int32_t)number;
}

/* A stripped module still has a table for unwinding, in the one form that all linkers write. */
static void read_unwind_ranges(const ElfFile *file, Ranges *ranges)
{
    static const uint8_t usual_header[] = {1, 0x1b, 0x03, 0x3b};
    const GElf_Phdr *segment = elf_file_segment(file, PT_GNU_EH_FRAME);
    if (segment == NULL)
        return;
    Bytes table = elf_file_bytes_at(file, segment->p_vaddr);
    if (!bytes_equal(bytes_slice(table, 0, sizeof usual_header), (Bytes){usual_header, sizeof usual_header}))
        return;
    table = bytes_from(table, sizeof usual_header + sizeof(int32_t));
    for (int32_t left = take_int32(&table); left > 0 && table.size >= 2 * sizeof(int32_t); left--) {
        const uint64_t start = segment->p_vaddr + (uint64_t)take_int32(&table);
        const uint64_t field = segment->p_vaddr + (uint64_t)take_int32(&table) + 2 * sizeof(int32_t);
        Bytes description = elf_file_bytes_at(file, field);
        const uint64_t written = (uint64_t)take_int32(&description);
        if (written == start || field + written == start)
            vector_add(ranges, (Range){start, (uint32_t)take_int32(&description)});
    }
}

static void read_globals(Survey *survey, const SymbolTable *symbols)
{
    for (size_t i = 0; i < symbols->count; i++) {
        GElf_Sym entry;
        if (symbol_table_entry(symbols, i, &entry) != NULL && entry.st_shndx != SHN_UNDEF &&
            entry.st_info == GELF_ST_INFO(STB_GLOBAL, STT_FUNC))
            vector_add(&survey->globals, entry.st_value);
    }
    sort_by_key(survey->globals.items, survey->globals.count, sizeof(uint64_t));
}

static uint64_t end_of(const Step *step)
{
    return step->address + step->instruction.length;
}

static uint64_t target_of(const Step *step)
{
    return end_of(step) + (uint64_t)step->instruction.immediate;
}

static bool is_direct_jump(const X86Instruction *instruction)
{
    const unsigned opcode = instruction->opcode;
    return opcode == JUMP || opcode == SHORT_JUMP || (opcode & ~0xfU) == SHORT_BRANCH ||
           (opcode & ~0xfU) == BRANCH;
}

static bool goes_through_pointer(const X86Instruction *instruction, unsigned how)
{
    return instruction->opcode == THROUGH_POINTER && (instruction->reg & 7) == how;
}

static bool is_call(const X86Instruction *instruction)
{
    return instruction->opcode == CALL || goes_through_pointer(instruction, POINTER_CALL);
}

static bool decode_function(Survey *survey, Range range, Bytes code)
{
    survey->steps.count = 0;
    survey->keeps_frame_pointer = false;
    for (size_t at = 0; at < code.size;) {
        Step *step = vector_add(&survey->steps, (Step){.address = range.start + at});
        const X86Instruction *instruction = &step->instruction;
        if (!x86_decode(code.start + at, code.size - at, &step->instruction))
            return false;
        at += instruction->length;
        survey->keeps_frame_pointer |=
            instruction->operand == X86_REGISTER &&
            ((instruction->opcode == STORE && instruction->reg == RSP && instruction->rm == RBP) ||
             (instruction->opcode == LOAD && instruction->reg == RBP && instruction->rm == RSP));
    }
    VECTOR_EACH (step, &survey->steps) {
        if (!is_direct_jump(&step->instruction) || target_of(step) - range.start >= range.size)
            continue;
        Step *target =
            survey->steps.items - 1 +
            count_keys_up_to(survey->steps.items, survey->steps.count, sizeof *step, target_of(step));
        if (target->address != target_of(step))
            return false;
        target->is_jumped_to = true;
    }
    return true;
}

/* A tail call counts too. Inline functions and templates are weak, and so do not. */
static bool leaves_the_file(const Survey *survey, const Step *step)
{
    const X86Instruction *instruction = &step->instruction;
    if (instruction->opcode != CALL && instruction->opcode != JUMP)
        return goes_through_pointer(instruction, POINTER_CALL) ||
               (goes_through_pointer(instruction, POINTER_JUMP) && instruction->operand == X86_RELATIVE);
    const uint64_t target = target_of(step);
    const size_t below =
        count_keys_up_to(survey->globals.items, survey->globals.count, sizeof target, target);
    return (below > 0 && survey->globals.items[below - 1] == target) ||
           space_region(survey->space, target) == REGION_STUBS;
}

static bool is_variable(const AddressSpace *space, uint64_t address)
{
    const ElfFile *file = space->file;
    const GElf_Phdr *sealed = elf_file_segment(file, PT_GNU_RELRO);
    if (sealed != NULL && address - sealed->p_vaddr < sealed->p_memsz)
        return false;
    for (const GElf_Phdr *segment = file->segments; segment < file->segments + file->segment_count;
         segment++) {
        if (segment->p_type == PT_LOAD && address - segment->p_vaddr < segment->p_memsz)
            return (segment->p_flags & PF_W) != 0;
    }
    return false;
}

static bool is_atomic(const X86Instruction *instruction)
{
    return instruction->is_locked ||
           ((instruction->opcode & ~1U) == EXCHANGE && instruction->operand > X86_REGISTER);
}

static bool may_be_shared(const Survey *survey, const Step *step)
{
    const X86Instruction *instruction = &step->instruction;
    if (instruction->operand <= X86_REGISTER || instruction->has_segment ||
        instruction->opcode == LOAD_ADDRESS || instruction->opcode == PREFETCH ||
        (instruction->opcode & ~7U) == HINTS)
        return false;
    if (instruction->operand == X86_RELATIVE)
        return is_variable(survey->space, end_of(step) + (uint64_t)instruction->displacement);
    return instruction->base != RSP && (instruction->base != RBP || !survey->keeps_frame_pointer);
}

static const Symbol *callee_of(const AddressSpace *space, const Step *step)
{
    const X86Instruction *instruction = &step->instruction;
    if (instruction->opcode == CALL || instruction->opcode == JUMP)
        return trace_resolve(space, target_of(step));
    return instruction->opcode == THROUGH_POINTER && instruction->operand == X86_RELATIVE
               ? space_function(space,
                                space_pointer(space, end_of(step) + (uint64_t)instruction->displacement))
               : NULL;
}

/* A breakpoint kills a thread that blocks SIGTRAP, and only calls of libc can be kept from that. */
static bool sets_signal_mask(const Survey *survey)
{
    bool has_number[RDI + 1] = {false};
    VECTOR_EACH (step, &survey->steps) {
        const X86Instruction *instruction = &step->instruction;
        if ((instruction->opcode & ~7U) == LOAD_NUMBER && instruction->rm <= RDI)
            has_number[instruction->rm] = instruction->immediate == SET_SIGNAL_MASK;
        const Symbol *callee = has_number[RDI] ? callee_of(survey->space, step) : NULL;
        if ((instruction->opcode == SYSTEM_CALL && has_number[RAX]) ||
            (callee != NULL && strcmp(callee->name, "syscall") == 0))
            return true;
    }
    return false;
}

static void add_site(const Survey *survey, const Step *step, PointKind kind, Bytes code)
{
    const Step *first = survey->steps.items;
    const uint64_t at = step->address - first->address;
    const bool is_marked =
        (first->instruction.opcode & ~7U) == HINTS && first->instruction.length == MARK_SIZE;
    const uint64_t hooked = is_marked ? MARK_SIZE : 0;
    if ((at <= hooked || at >= hooked + HOOK_SIZE) && code.start[at] != BREAKPOINT &&
        step->address <= UINT32_MAX)
        vector_add(survey->sites, (Site){(uint32_t)step->address, (uint8_t)kind, code.start[at]});
}

/* Between two things that other threads can notice, one site is enough. */
static void add_sites(const Survey *survey, Bytes code)
{
    bool has_returned = false;
    bool is_covered = false;
    VECTOR_EACH (step, &survey->steps) {
        const X86Instruction *instruction = &step->instruction;
        const bool leaves = leaves_the_file(survey, step);
        const bool is_noticed =
            leaves || is_atomic(instruction) || (survey->with_accesses && may_be_shared(survey, step));
        is_covered = has_returned || (is_covered && !step->is_jumped_to);
        if (has_returned)
            add_site(survey, step, POINT_AFTER_CALL, code);
        else if (is_noticed && !is_covered)
            add_site(survey, step,
                     leaves                   ? POINT_BEFORE_CALL
                     : is_atomic(instruction) ? POINT_BEFORE_ATOMIC
                                              : POINT_BEFORE_ACCESS,
                     code);
        has_returned = leaves && is_call(instruction);
        is_covered &= !is_noticed && !is_call(instruction);
    }
}

/* Clang links a sanitizer's runtime into the program, in one piece. It blocks signals, but only in its own
 * code. */
static Range sanitizer_range(const SymbolList *functions)
{
    static const char *const prefixes[] = {"_ZN11__sanitizer", "_ZN6__asan",  "_ZN6__lsan",
                                           "_ZN6__msan",       "_ZN7__ubsan", "__interceptor_"};
    Range range = {0};
    for (size_t at = 0; at < functions->count; at++) {
        const Symbol *function = &functions->items[at];
        for (size_t i = 0; function->name[0] == '_' && i < COUNT_OF(prefixes); i++) {
            if (plain_after(function->name, prefixes[i]) == NULL)
                continue;
            range.start = range.size == 0 ? function->address : range.start;
            range.size = function->address + function->size - range.start;
        }
    }
    return range;
}

void pause_sites_find(const AddressSpace *space, const Binary *binary, CodeOrigin origin, Sites *sites)
{
    const Range sanitizer = sanitizer_range(&binary->functions);
    if (space->file->header.e_machine != EM_X86_64 || (sanitizer.size > 0 && origin != CODE_OF_PROGRAM))
        return;
    Survey survey = {.space = space, .with_accesses = origin != CODE_INSTALLED, .sites = sites};
    read_globals(&survey, &binary->symbols);
    Ranges ranges = {0};
    for (size_t i = 0; binary->has_local_symbols && i < binary->functions.count; i++)
        vector_add(&ranges, (Range){binary->functions.items[i].address, binary->functions.items[i].size});
    if (ranges.count == 0)
        read_unwind_ranges(space->file, &ranges);
    const size_t count_before = sites->count;
    uint64_t reached = 0;
    VECTOR_EACH (range, &ranges) {
        const Bytes code = bytes_slice(space_bytes(space, range->start), 0, range->size);
        if (range->start < reached || range->start - sanitizer.start < sanitizer.size || range->size == 0 ||
            range->start > UINT32_MAX || code.size != range->size ||
            space_region(space, range->start) != REGION_CODE)
            continue;
        reached = range->start + range->size;
        if (!decode_function(&survey, *range, code))
            continue;
        survey.sets_signal_mask |= sets_signal_mask(&survey);
        add_sites(&survey, code);
    }
    if (survey.sets_signal_mask)
        sites->count = count_before;
    vector_release(&ranges);
    vector_release(&survey.steps);
    vector_release(&survey.globals);
}

const char *pause_site_callee(const AddressSpace *space, uint64_t address, bool is_after)
{
    /* The lengths of a direct call, and of one through the table of imports. */
    for (uint64_t length = 5; length <= 6 && space->file->header.e_machine == EM_X86_64; length++) {
        Step step = {.address = is_after ? address - length : address};
        const Bytes code = space_bytes(space, step.address);
        const Symbol *callee =
            x86_decode(code.start, code.size, &step.instruction) && step.instruction.length == length
                ? callee_of(space, &step)
                : NULL;
        if (callee != NULL)
            return callee->name;
    }
    return NULL;
}
