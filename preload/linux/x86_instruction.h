/* Splits x86-64 code into instructions and their fields, without knowing what most of them do. */
#ifndef REPEAT_LINUX_X86_INSTRUCTION_H
#define REPEAT_LINUX_X86_INSTRUCTION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum X86Operand {
    X86_NO_OPERAND,
    X86_REGISTER,
    X86_RELATIVE, /* `displacement` counts from the end of the instruction. */
    X86_FAR,      /* A 32-bit `displacement`, perhaps added to registers. */
    X86_NEAR,     /* Any other place in memory. */
} X86Operand;

enum { X86_NO_REGISTER = 16 };

typedef struct X86Instruction {
    size_t length;
    unsigned opcode; /* The map (0, 1 for 0F, 2 for 0F 38, 3 for 0F 3A) times 256, plus the opcode byte. */
    unsigned reg;    /* ModRM's first register, or the rest of the opcode. */
    unsigned rm;     /* Its second register, or the one in the opcode byte. */
    X86Operand operand;
    unsigned base; /* These three are for an operand in memory. */
    unsigned index;
    unsigned index_shift;
    bool has_segment; /* FS or GS, through which a thread reaches its own variables. */
    bool is_locked;
    size_t opcode_end; /* Where ModRM lies. */
    int64_t displacement;
    int64_t immediate;
    size_t immediate_size; /* It ends the instruction, and the displacement comes just before it. */
} X86Instruction;

/* False when `code` does not start with a whole instruction. */
bool x86_decode(const uint8_t *code, size_t size, X86Instruction *instruction);
/* Whether it is one of the instructions with which compilers change an operand in memory. */
bool x86_usually_writes(const X86Instruction *instruction);

#endif
