/* Patches functions that start with each awkward instruction, and prints what each then returns. */
#include "preload/hooking/patch.h"

#include <stdio.h>

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument is a name. */
#define FUNCTION(name, body)                                                               \
    __asm__(".pushsection .text.patched, \"ax\"\n.balign 16\n" #name ":\n" body "\n" #name \
            "_end:\n.popsection\n");                                                       \
    extern char name[] __attribute__((visibility("hidden"))),                              \
        name##_end[] __attribute__((visibility("hidden")));
/* NOLINTEND(bugprone-macro-parentheses) */

/* Each adds 7 to its argument, which is 0 or 1. */
#ifdef __x86_64__
#define PROLOGUES(X)                                                               \
    X(plain, "push %rbp; mov %rsp, %rbp; lea 7(%rdi), %eax; pop %rbp; ret")        \
    X(marked, "endbr64; lea 7(%rdi), %eax; nop; nop; ret")                         \
    X(loads, "mov seven(%rip), %eax; add %edi, %eax; ret")                         \
    X(compares, "cmpl $7, seven(%rip); jne 1f; lea 7(%rdi), %eax; ret; 1: ud2")    \
    X(jumps, "jmp 1f; ud2; ud2; 1: lea 7(%rdi), %eax; ret")                        \
    X(branches, "test %edi, %edi; jz 1f; mov $8, %eax; ret; 1: mov $7, %eax; ret") \
    X(calls, "call plain_tail; ret; plain_tail: lea 7(%rdi), %eax; ret")           \
    X(refused_short, "lea 7(%rdi), %eax; ret")                                     \
    X(refused_loop, "xor %eax, %eax; 1: inc %eax; cmp $7, %eax; jne 1b; add %edi, %eax; ret")
#else
#define PROLOGUES(X)                                                                 \
    X(plain, "stp x29, x30, [sp, -16]!; add w0, w0, 7; ldp x29, x30, [sp], 16; ret") \
    X(marked, "hint 34; add w0, w0, 7; ret")                                         \
    X(signs, "hint 25; add w0, w0, 7; hint 29; ret")                                 \
    X(loads, "adrp x1, seven; ldr w1, [x1, :lo12:seven]; add w0, w0, w1; ret")       \
    X(points, "adr x1, seven; ldr w1, [x1]; add w0, w0, w1; ret")                    \
    X(jumps, "b 1f; brk 0; 1: add w0, w0, 7; ret")                                   \
    X(branches, "cbz w0, 1f; mov w0, 8; ret; 1: mov w0, 7; ret")                     \
    X(tests_bit, "tbnz w0, 0, 1f; mov w0, 7; ret; 1: mov w0, 8; ret")                \
    X(refused_literal, "ldr w1, 1f; add w0, w0, w1; ret; 1: .word 7")
#endif

__asm__(".pushsection .data\n.balign 4\nseven: .long 7\n.popsection\n");
/* On pages of their own, because a page cannot run while it is being patched. */
#define PAGE_BREAK __asm__(".pushsection .text.patched, \"ax\"\n.balign 65536\n.popsection\n");
PAGE_BREAK
PROLOGUES(FUNCTION)
PAGE_BREAK

typedef int (*Function)(int);

static Function original;

static int add_hundred(int number)
{
    return original(number) + 100;
}

static void try(const char *name, char *start, const char *end)
{
    original = (Function)patch_function(start, (size_t)(end - start), (Code)add_hundred);
    const volatile Function function = (Function)(void *)start;
    printf("%s %d %d\n", name, function(0), function(1));
}

#define TRY(name, body) try(#name, name, name##_end);

int main(void)
{
    PROLOGUES(TRY)
    return 0;
}
