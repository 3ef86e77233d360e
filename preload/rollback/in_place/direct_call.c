#include "preload/rollback/in_place/direct_call.h"

#ifdef __x86_64__

/* Unwinders recognise the return from a signal handler by these very instructions. */
__asm__(".pushsection .text\n"
        ".globl direct_calls_start, direct_call, direct_sigreturn, direct_calls_end\n"
        ".hidden direct_calls_start, direct_call, direct_sigreturn, direct_calls_end\n"
        "direct_calls_start:\n"
        ".type direct_call, @function\n"
        "direct_call:\n"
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
        ".size direct_call, . - direct_call\n"
        "    nop\n"
        "direct_sigreturn:\n"
        "    movq $15, %rax\n"
        "    syscall\n"
        "    nop\n"
        "direct_calls_end:\n"
        ".popsection\n");

#endif
