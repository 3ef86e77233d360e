#include "preload/hooking/patch.h"

#ifdef __aarch64__
#include <string.h>

#define BRANCH UINT32_C(0x14000000)
#define BRANCH_DISTANCE UINT32_C(0x03ffffff)
#define BTI_CALL UINT32_C(0xd503245f)
#define LOAD_LITERAL UINT32_C(0x58000000)
#define BRANCH_TO_X16 UINT32_C(0xd61f0200)

enum { X16 = 16, REGISTER_MASK = 0x1f, LITERAL_TWO_WORDS_ON = 2 << 5 };

const uintptr_t patch_reach = 120 << 20;

static int64_t signed_field(uint32_t word, unsigned lowest_bit, unsigned width)
{
    const uint64_t sign = UINT64_C(1) << (width - 1);
    return (int64_t)(((word >> lowest_bit & (2 * sign - 1)) ^ sign) - sign);
}

static uint32_t branch_over(ptrdiff_t words)
{
    return BRANCH | ((uint32_t)words & BRANCH_DISTANCE);
}

/* Loads `value` into a register and carries out `then`, which must not fall through. */
static uint32_t *put_load(uint32_t *code, unsigned target, uint64_t value, uint32_t then)
{
    code[0] = LOAD_LITERAL | LITERAL_TWO_WORDS_ON | target;
    code[1] = then;
    memcpy(code + 2, &value, sizeof value);
    return code + 4;
}

/* NULL for the instructions that depend on their address and that no compiler starts these functions with. */
static uint32_t *move_instruction(uint32_t *to, const uint32_t *from)
{
    const uint32_t word = *from;
    const bool is_address = (word & 0x1f000000) == 0x10000000;
    const bool tests_and_branches = (word & 0x7c000000) == 0x34000000;
    if (is_address) {
        const int64_t distance = signed_field(word, 5, 19) * 4 + (word >> 29 & 3);
        const uint64_t value = word >> 31 != 0
                                   ? ((uintptr_t)from & ~UINT64_C(0xfff)) + (uint64_t)(distance * 4096)
                                   : (uintptr_t)from + (uint64_t)distance;
        return put_load(to, word & REGISTER_MASK, value, branch_over(3));
    }
    if ((word & ~BRANCH_DISTANCE) == BRANCH) {
        *to = branch_over(from + signed_field(word, 0, 26) - to);
        return to + 1;
    }
    if (tests_and_branches) {
        const unsigned width = (word & 0x02000000) != 0 ? 14 : 19;
        to[0] = (word & ~(((UINT32_C(1) << width) - 1) << 5)) | 2 << 5;
        to[1] = branch_over(2);
        to[2] = branch_over(from + signed_field(word, 5, width) - (to + 2));
        return to + 3;
    }
    const bool is_call_or_condition = (word & 0xfc000000) == 0x94000000 || (word & 0xff000000) == 0x54000000;
    const bool loads_literal = (word & 0x3b000000) == 0x18000000;
    const bool is_breakpoint = (word & 0xffe0001f) == 0xd4200000;
    *to = word;
    return is_call_or_condition || loads_literal || is_breakpoint ? NULL : to + 1;
}

uint8_t *patch_prepare(uint8_t *function, size_t size, Code hook, uint8_t *island, Patch *patch)
{
    uint32_t *site = (void *)function;
    uint32_t *start = (void *)island;
    const size_t skipped = size >= sizeof *site && *site == BTI_CALL ? 1 : 0;
    if (size < (skipped + 1) * sizeof *site)
        return NULL;
    site += skipped;

    uint32_t *original = put_load(start, X16, (uintptr_t)hook, BRANCH_TO_X16);
    uint32_t *code = move_instruction(original, site);
    if (code == NULL)
        return NULL;
    *code = branch_over(site + 1 - code);
    const uint32_t jump = branch_over(start - site);
    *patch = (Patch){.site = (uint8_t *)site, .jump_size = sizeof jump, .original = original};
    memcpy(patch->jump, &jump, sizeof jump);
    return (uint8_t *)(code + 1);
}
#endif
