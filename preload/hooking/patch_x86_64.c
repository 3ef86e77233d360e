#include "preload/hooking/patch.h"

#ifdef __x86_64__
#include "preload/linux/x86_instruction.h"

#include <string.h>

enum {
    JUMP_SIZE = 5,
    ORIGINAL_OFFSET = 16,
    RETURN = 0xc3,
    BREAKPOINT = 0xcc,
    CALL = 0xe8,
    JUMP = 0xe9,
    SHORT_JUMP = 0xeb,
    SHORT_BRANCH = 0x70,
    BRANCH = 0x180,
    LOOPS = 0xe0,
    THROUGH_POINTER = 0xff, /* ModRM says whether it calls or jumps */
    POINTER_CALL = 2,
    POINTER_JUMP = 4,
    BEGIN_TRANSACTION = 0xc7, /* with 7 in ModRM */
    RSP = 4,
};

static const uint8_t endbr64[] = {0xf3, 0x0f, 0x1e, 0xfa};

/* Half of what a jump spans, which leaves the other half for the data that moved instructions refer to. */
const uintptr_t patch_reach = 1 << 30;

static bool put_distance(uint8_t *field, int64_t distance)
{
    const int32_t narrow = (int32_t)distance;
    memcpy(field, &narrow, sizeof narrow);
    return narrow == distance;
}

/* NULL when the target is out of reach. */
static uint8_t *put_branch(uint8_t *code, unsigned opcode, const uint8_t *target)
{
    if (opcode > 0xff)
        *code++ = 0x0f;
    *code++ = (uint8_t)opcode;
    uint8_t *end = code + sizeof(int32_t);
    return put_distance(code, target - end) ? end : NULL;
}

/* The opcode of the same branch with a 32-bit distance; 0 for other instructions. */
static unsigned long_branch(unsigned opcode)
{
    if (opcode == CALL || opcode == JUMP || (opcode & ~0xfU) == BRANCH)
        return opcode;
    if ((opcode & ~0xfU) == SHORT_BRANCH)
        return BRANCH | (opcode & 0xf);
    return opcode == SHORT_JUMP ? JUMP : 0;
}

static uint8_t *move_instruction(uint8_t *to, const uint8_t *from, const X86Instruction *instruction)
{
    if (long_branch(instruction->opcode) != 0)
        return put_branch(to, long_branch(instruction->opcode),
                          from + instruction->length + instruction->immediate);
    if (instruction->opcode == BREAKPOINT || (instruction->opcode & ~3U) == LOOPS)
        return NULL;
    memcpy(to, from, instruction->length);
    uint8_t *end = to + instruction->length;
    if (instruction->operand == X86_RELATIVE &&
        !put_distance(end - instruction->immediate_size - sizeof(int32_t),
                      instruction->displacement + (from - to)))
        return NULL;
    return end;
}

bool patch_detour(uint8_t *to, const uint8_t *from, uint8_t first_byte, const X86Instruction *instruction,
                  bool *is_call)
{
    const bool calls_pointer =
        instruction->opcode == THROUGH_POINTER && (instruction->reg & 7) == POINTER_CALL;
    const unsigned pointer = instruction->operand == X86_REGISTER ? instruction->rm : instruction->base;
    *is_call = calls_pointer || instruction->opcode == CALL;
    if ((calls_pointer && pointer == RSP) ||
        (instruction->opcode == BEGIN_TRANSACTION && (instruction->reg & 7) == 7))
        return false;
    X86Instruction moved = *instruction;
    moved.opcode = moved.opcode == CALL ? JUMP : moved.opcode;
    uint8_t *end = move_instruction(to, from, &moved);
    if (end == NULL)
        return false;
    if (long_branch(moved.opcode) == 0)
        to[0] = first_byte;
    if (calls_pointer)
        to[moved.opcode_end] ^= (POINTER_CALL ^ POINTER_JUMP) << 3;
    return put_branch(end, JUMP, from + moved.length) != NULL;
}

/* Whether any bytes, taken for the distance of a branch, would lead there. That is quicker than decoding. */
static bool may_branch_into_jump(const uint8_t *site, const uint8_t *end)
{
    for (const uint8_t *field = site + 1; field < end; field++) {
        /* The lowest byte of a distance of either size rules out most. */
        if ((uint8_t)(*field + (size_t)(field - site) + sizeof(int32_t)) >= JUMP_SIZE + sizeof(int32_t))
            continue;
        int32_t distance = 0;
        if (end - field >= (int)sizeof distance)
            memcpy(&distance, field, sizeof distance);
        const int64_t near = field + 1 - site + (int8_t)*field;
        const int64_t far = field + sizeof distance - site + distance;
        if ((far > 0 && far < JUMP_SIZE) || (near > 0 && near < JUMP_SIZE && long_branch(field[-1]) != 0))
            return true;
    }
    return false;
}

static bool branches_into_jump(const uint8_t *site, const uint8_t *end)
{
    if (!may_branch_into_jump(site, end))
        return false;
    X86Instruction instruction;
    for (const uint8_t *next = site; x86_decode(next, (size_t)(end - next), &instruction);) {
        next += instruction.length;
        const int64_t target = next - site + instruction.immediate;
        if (long_branch(instruction.opcode) != 0 && target > 0 && target < JUMP_SIZE)
            return true;
    }
    return false;
}

uint8_t *patch_prepare(uint8_t *function, size_t size, Code hook, uint8_t *island, Patch *patch)
{
    const uint8_t *end = function + size;
    const bool is_marked = size >= sizeof endbr64 && memcmp(function, endbr64, sizeof endbr64) == 0;
    uint8_t *site = function + (is_marked ? sizeof endbr64 : 0);
    if (end - site < JUMP_SIZE || branches_into_jump(site, end))
        return NULL;

    static const uint8_t jump_through_next_word[] = {0xff, 0x25, 0, 0, 0, 0};
    memcpy(island, jump_through_next_word, sizeof jump_through_next_word);
    memcpy(island + sizeof jump_through_next_word, &hook, sizeof hook);
    uint8_t *code = mempcpy(island + ORIGINAL_OFFSET, endbr64, sizeof endbr64);
    const uint8_t *next = site;
    bool has_returned = false; /* what follows is padding, which lld fills with breakpoints */
    for (X86Instruction instruction; code != NULL && next < site + JUMP_SIZE; next += instruction.length) {
        if (!x86_decode(next, (size_t)(end - next), &instruction))
            return NULL;
        if (!has_returned)
            code = move_instruction(code, next, &instruction);
        has_returned |= instruction.opcode == RETURN;
    }
    *patch =
        (Patch){.site = site, .jump = {JUMP}, .jump_size = JUMP_SIZE, .original = island + ORIGINAL_OFFSET};
    return code != NULL && put_distance(patch->jump + 1, island - (site + JUMP_SIZE))
               ? put_branch(code, JUMP, next)
               : NULL;
}
#endif
