/* The checked longjmp() would refuse to go back to a frame that we put back ourselves. */
#undef _FORTIFY_SOURCE
#include "preload/adapters/unity/protect.h"

#include "preload/hooking/hooks.h"

/* setjmp() must see the program's own frame, so the hook leaves by a jump to what protect_choose() gives. */
#if defined(__x86_64__)
#define HOOK_CODE                                                                           \
    "endbr64; push %rdi; sub $400, %rsp; mov %rsp, %rdi; call _setjmp@PLT; mov %rsp, %rdi;" \
    "mov %eax, %esi; call protect_choose; add $400, %rsp; pop %rdi; jmp *%rax"
#elif defined(__aarch64__)
#define HOOK_CODE                                                                              \
    "hint 34; stp x0, x30, [sp, #-16]!; sub sp, sp, #400; mov x0, sp; bl _setjmp; mov w1, w0;" \
    "mov x0, sp; bl protect_choose; mov x16, x0; add sp, sp, #400; ldp x0, x30, [sp], #16; br x16"
#else
#define HOOK_CODE "" /* Nothing can be patched here, so Unity is refused. */
#endif
__asm__(
    ".pushsection .text; .p2align 4; .globl protect_entry; .hidden protect_entry; protect_entry: " HOOK_CODE
    "; .popsection");
void protect_entry(void) __attribute__((visibility("hidden")));
Code protect_choose(ProtectCall *call, int is_again) __attribute__((used));

static Code real_setjmp;
static bool (*observe)(ProtectCall *call);
static const ProtectCall *repeated;

static int as_after_a_jump(void)
{
    return 1;
}

Code protect_choose(ProtectCall *call, int is_again)
{
    if (is_again != 0)
        *call = *repeated;
    return observe(call) ? real_setjmp : (Code)as_after_a_jump;
}

void protect_hook(bool (*observer)(ProtectCall *call))
{
    observe = observer;
    hooks_place(HOOK_ADAPTER, &(Hook){"_setjmp", protect_entry, &real_setjmp}, 1);
}

void protect_again(ProtectCall *copy)
{
    repeated = copy;
    longjmp((void *)copy->registers, 1);
}
