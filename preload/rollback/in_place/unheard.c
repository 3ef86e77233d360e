#include "preload/rollback/in_place/unheard.h"

#ifdef __x86_64__

/* Unwinders know the way back from a handler by these very instructions. */
__asm__(".pushsection .text\n"
        ".globl unheard_start, unheard_call, unheard_return, unheard_end\n"
        ".hidden unheard_start, unheard_call, unheard_return, unheard_end\n"
        "unheard_start:\n"
        ".type unheard_call, @function\n"
        "unheard_call:\n"
        "    .cfi_startproc\n"
        "    movq %rdi, %rax\n"
        "    movq 0(%rsi), %rdi\n"
        "    movq 16(%rsi), %rdx\n"
        "    movq 24(%rsi), %r10\n"
        "    movq 32(%rsi), %r8\n"
        "    movq 40(%rsi), %r9\n"
        "    movq 8(%rsi), %rsi\n"
        "    syscall\n"
        "    ret\n"
        "    .cfi_endproc\n"
        ".size unheard_call, . - unheard_call\n"
        "    nop\n"
        "unheard_return:\n"
        "    movq $15, %rax\n"
        "    syscall\n"
        "    nop\n"
        "unheard_end:\n"
        ".popsection\n");

#endif
