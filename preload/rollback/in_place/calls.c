#include "preload/rollback/in_place/calls.h"

#ifdef __x86_64__

#include "preload/base/keep_errno.h"
#include "preload/hooking/segments.h"
#include "preload/ipc/client.h"
#include "preload/rollback/in_place/call_rules.h"
#include "preload/rollback/in_place/direct_call.h"
#include "preload/rollback/in_place/pages.h"
#include "preload/rollback/in_place/shortcuts.h"
#include "preload/rollback/inherited.h"
#include "preload/rollback/snapshot/descriptors.h"
#include "preload/rollback/snapshot/redirect.h"

#include <linux/audit.h>
#include <linux/futex.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

/* From the kernel's headers, which libc's do not repeat. */
enum { SET_DISPATCH = 59, DISPATCH_OFF = 0, DISPATCH_ON = 1, DISPATCHED = 2 };
enum { CALLS_GO_THROUGH = 0, CALLS_ARE_HEARD = 1 };
enum { CALL_INSTRUCTION_SIZE = 2, SMALLEST_SIGNAL_STACK = 64 * 1024, NO_CALL = -1 };

typedef struct Watch {
    volatile char selector; /* the kernel reads it at every call */
    bool is_on;
    bool has_other_mask;
    long last_call; /* the one that ended it */
    uint64_t first_mask;
    const Module *libc;
    const struct robust_list_head *robust_locks;
    Changes changes;
} Watch;

_Static_assert(sizeof(Watch) <= PAGES_KEPT_SIZE / 2, "the rest holds the next assignment");

static Watch *watch;

static void set_action(int signal, const SignalAction *action, SignalAction *old)
{
    syscall(SYS_rt_sigaction, signal, action, old, sizeof(uint64_t));
}

static void pause_watch(void)
{
    watch->selector = CALLS_GO_THROUGH;
    client_promise_no_copies(false);
}

/* Leaves the process as it would be had nothing ever watched it. */
static void end_watch(long last_call)
{
    KEEP_ERRNO;
    /* A handler of the program may have ended it in the middle of a call. */
    if (!watch->is_on)
        return;
    pause_watch();
    watch->is_on = false;
    watch->last_call = last_call;
    prctl(SET_DISPATCH, DISPATCH_OFF, 0, 0, 0);
    for (int signal = 1; signal <= SIGSYS; signal++) {
        if (signal_is_held(signal))
            set_action(signal, &watch->changes.held_actions[signal], NULL);
    }
    changes_keep(&watch->changes);
    pages_forget();
}

static Call call_in(ucontext_t *context, long number)
{
    const greg_t *registers = context->uc_mcontext.gregs;
    Call call = {number,
                 {registers[REG_RDI], registers[REG_RSI], registers[REG_RDX], registers[REG_R10],
                  registers[REG_R8], registers[REG_R9]},
                 false,
                 (uint64_t *)(void *)&context->uc_sigmask};
    /* libc's wrappers of these calls use no stack, so the return address is on top of it. */
    if (number == SYS_getpid || number == SYS_gettid || number == SYS_kill)
        call.is_ours = module_at((void *)registers[REG_RIP], NULL) == watch->libc &&
                       module_at(*(void *const *)registers[REG_RSP], NULL) == module_own();
    return call;
}

/* Blocked until our handler returns, it then arrives where it first did, with the same details. */
static void deliver_again(int signal, siginfo_t *info)
{
    KEEP_ERRNO;
    const uint64_t blocked = signal_bit(signal);
    syscall(SYS_rt_sigprocmask, SIG_BLOCK, &blocked, NULL, sizeof blocked);
    syscall(SYS_rt_tgsigqueueinfo, getpid(), gettid(), signal, info);
}

static void hear_signal(int signal, siginfo_t *info, void *context)
{
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    if (signal != SIGSYS || info->si_code != DISPATCHED) {
        end_watch(NO_CALL);
        deliver_again(signal, info);
        return;
    }
    const Call call = call_in(context, info->si_syscall);
    long result = 0;
    if (info->si_arch != AUDIT_ARCH_X86_64 || !call_carry_out(&watch->changes, &call, &result)) {
        end_watch(call.number);
        registers[REG_RAX] = call.number;
        registers[REG_RIP] -= CALL_INSTRUCTION_SIZE;
        return;
    }
    registers[REG_RAX] = result;
    if (watch->changes.ends_watch)
        end_watch(call.number);
}

static const char *find_obstacle(void)
{
    stack_t stack;
    syscall(SYS_rt_sigprocmask, SIG_BLOCK, NULL, &watch->first_mask, sizeof watch->first_mask);
    syscall(SYS_sigaltstack, NULL, &stack);
    bool escapes = (watch->first_mask & signal_bit(SIGSYS)) != 0 ||
                   ((stack.ss_flags & SS_DISABLE) == 0 && stack.ss_size < SMALLEST_SIGNAL_STACK);
    for (int signal = 1; signal <= SIGNAL_COUNT && !escapes; signal++) {
        SignalAction action = {0};
        set_action(signal, NULL, &action);
        escapes = action_escapes_watch(signal, &action);
    }
    if (escapes)
        return "the program's handling of signals would keep its system calls from being watched";
    if (prctl(SET_DISPATCH, DISPATCH_ON, (uintptr_t)direct_calls_start,
              (uintptr_t)direct_calls_end - (uintptr_t)direct_calls_start, &watch->selector) != 0)
        return "the kernel cannot hand over system calls (Linux 5.11 can)";
    return NULL;
}

static bool save(const Savepoint *point, Text *why_not)
{
    (void)point;
    watch = pages_kept_memory();
    const char *obstacle = find_obstacle();
    if (obstacle != NULL)
        return rollback_refuse(why_not, "%s", obstacle);
    Changes *changes = &watch->changes;
    for (int stream = STDOUT_FILENO; stream <= STDERR_FILENO; stream++) {
        if (redirect_controls(stream) || inherited_is_output(file_identity(stream)))
            changes->streams |= UINT64_C(1) << stream;
    }
    changes->old_files = descriptors_plain_files() & ~changes->streams;
    new_memory_init(&changes->memory);
    watch->libc = module_libc();
    syscall(SYS_get_robust_list, 0, &watch->robust_locks, &(size_t){0});
    const SignalAction ours = {(uintptr_t)hear_signal, SA_SIGINFO | SA_ONSTACK | SA_NODEFER | HAS_RESTORER,
                               direct_sigreturn, 0};
    for (int signal = 1; signal <= SIGSYS; signal++) {
        if (signal_is_held(signal))
            set_action(signal, &ours, &changes->held_actions[signal]);
    }
    shortcuts_place(changes, &watch->selector);
    watch->is_on = true;
    return true;
}

static void resume(void)
{
    client_promise_no_copies(true);
    watch->selector = CALLS_ARE_HEARD;
}

static const char *deed_of(long call)
{
    switch (call) {
    case SYS_getpid:
    case SYS_gettid:
    case SYS_readlink:
    case SYS_readlinkat:
        return "asks for its process ID";
    case SYS_clone:
    case SYS_clone3:
    case SYS_fork:
    case SYS_vfork:
        return "starts a process or a thread";
    case SYS_pipe:
    case SYS_pipe2:
    case SYS_socket:
    case SYS_socketpair:
    case SYS_eventfd2:
    case SYS_openat:
        return "opens something other than a plain file";
    case SYS_read:
    case SYS_write:
    case SYS_lseek:
    case SYS_close:
    case SYS_dup:
    case SYS_dup2:
    case SYS_fcntl:
        return "uses or copies a descriptor that it did not open";
    case SYS_rt_sigaction:
    case SYS_rt_sigprocmask:
    case SYS_rt_sigreturn:
        return "handles or blocks signals in a way that cannot be watched";
    case SYS_brk:
    case SYS_mmap:
    case SYS_munmap:
    case SYS_mremap:
    case SYS_mprotect:
    case SYS_madvise:
        return "changes its mappings for good";
    default:
        return "changes or asks about its process";
    }
}

bool calls_end_watch(Text *why_not)
{
    if (!watch->is_on)
        return rollback_refuse(why_not, "an attempt %s (system call %ld)", deed_of(watch->last_call),
                               watch->last_call);
    pause_watch();
    /* The kernel frees such a lock for others when its holder ends. */
    if (watch->robust_locks != NULL && watch->robust_locks->list.next != &watch->robust_locks->list)
        return rollback_refuse(why_not, "an attempt leaves a robust mutex locked");
    /* A signal that is blocked may have come, as SIGPIPE does, and one that was handled may be blocked now.
     */
    uint64_t mask = 0;
    uint64_t pending = 0;
    syscall(SYS_rt_sigprocmask, SIG_BLOCK, NULL, &mask, sizeof mask);
    if (mask != 0)
        syscall(SYS_rt_sigpending, &pending, sizeof pending);
    watch->has_other_mask = mask != watch->first_mask;
    return pending == 0 || rollback_refuse(why_not, "an attempt leaves a signal pending");
}

static bool restore(const Savepoint *point, Text *why_not)
{
    (void)point;
    (void)why_not;
    if (watch->has_other_mask)
        syscall(SYS_rt_sigprocmask, SIG_SETMASK, &watch->first_mask, NULL, sizeof watch->first_mask);
    return changes_undo(&watch->changes);
}

static void commit(void)
{
    end_watch(NO_CALL);
}

const RollbackMethod call_rollback = {save, restore, resume, commit};

#else

static bool save(const Savepoint *point, Text *why_not)
{
    (void)point;
    return rollback_refuse(why_not, "system calls can be watched on x86-64 only");
}

bool calls_end_watch(Text *why_not)
{
    return save(NULL, why_not);
}

const RollbackMethod call_rollback = {.save = save};

#endif
