#include "preload/runner/crash_handler.h"

#include "preload/base/vector.h"
#include "preload/chaos/breakpoints.h"
#include "preload/events/console.h"
#include "preload/hooking/hooks.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/linux/process_info.h"
#include "preload/runner/adapter.h"
#include "preload/runner/crash_sample.h"
#include "preload/runner/debugger.h"
#include "preload/runner/sanitizer.h"

#include <errno.h>

enum { SPARE_STACK_SIZE = 256 * 1024, OWN_FLAGS = SA_SIGINFO | SA_ONSTACK | SA_RESTART };

/* Not SIGSYS: a process that gets it may be forbidden the calls that sampling makes. */
static const int crash_signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP};

/*
 * What the program asked for. Which of the two is in force is known only to the kernel, so that a vfork()
 * child, which shares this memory, can reset its signals without resetting its parent's.
 */
typedef struct Chosen {
    struct sigaction by_default;
    struct sigaction handled;
    bool was_ever_set;
} Chosen;

static Chosen chosen[COUNT_OF(crash_signals)];
static int (*real_sigaction)(int signal, const struct sigaction *action, struct sigaction *old);
static int (*real_sigaltstack)(const stack_t *stack, stack_t *old);
static void *spare_stack;
static int expected_signal;
static bool handler_blocks_signal;

static Chosen *chosen_for(int signal)
{
    for (size_t i = 0; i < COUNT_OF(chosen); i++) {
        if (crash_signals[i] == signal)
            return &chosen[i];
    }
    return NULL;
}

/* A handler may end the process, as CMocka's does in any thread but its own. That is still a crash. */
static void note_handled(int signal, const struct sigaction *action)
{
    client_channel()->progress.crash_signal = signal;
    handler_blocks_signal = (action->sa_flags & SA_NODEFER) == 0;
}

static void pass_on(int signal, const struct sigaction *action, ucontext_t *context)
{
    const bool is_fatal = action->sa_handler == SIG_DFL;
    const int saved_errno = errno;
    sanitizer_poll();
    breakpoints_mend_context(context);
    if (signal != expected_signal && process_runs_the_test()) {
        crash_sample_take(context, is_fatal);
        if (is_fatal)
            debugger_offer();
        else
            note_handled(signal, action);
    }
    real_sigaction(signal, action, NULL);
    /* It came during sigsuspend() or the like, and would stay blocked afterwards. */
    const bool would_be_blocked = sigismember(&context->uc_sigmask, signal) == 1;
    if (is_fatal)
        sigdelset(&context->uc_sigmask, signal);
    if (is_fatal || !would_be_blocked)
        raise(signal);
    errno = saved_errno;
    if (!is_fatal && would_be_blocked)
        action->sa_handler(signal);
}

static void before_default(int signal, siginfo_t *info, void *context)
{
    (void)info;
    if (signal != SIGTRAP || !debugger_take_breakpoint(context))
        pass_on(signal, &chosen_for(signal)->by_default, context);
}

static void before_handler(int signal, siginfo_t *info, void *context)
{
    (void)info;
    if (signal != SIGTRAP || !debugger_take_breakpoint(context))
        pass_on(signal, &chosen_for(signal)->handled, context);
}

/* A handler that asks for details, as a sanitizer's or a garbage collector's does, needs the first delivery.
 */
static bool can_stand_before(const struct sigaction *action)
{
    return action->sa_handler == SIG_DFL ||
           (action->sa_handler != SIG_IGN && (action->sa_flags & SA_SIGINFO) == 0);
}

static struct sigaction stand_before(Chosen *own, const struct sigaction *action)
{
    const bool is_default = action->sa_handler == SIG_DFL;
    *(is_default ? &own->by_default : &own->handled) = *action;
    return (struct sigaction){.sa_sigaction = is_default ? before_default : before_handler,
                              .sa_flags = SA_SIGINFO | SA_ONSTACK | (action->sa_flags & SA_RESTART)};
}

static void show_chosen(const Chosen *own, struct sigaction *old)
{
    if (old->sa_sigaction != before_default && old->sa_sigaction != before_handler)
        return;
    struct sigaction shown = old->sa_sigaction == before_default ? own->by_default : own->handled;
    /* libc adds these to every action that it sets. */
    if (own->was_ever_set) {
        shown.sa_flags |= old->sa_flags & ~OWN_FLAGS;
        shown.sa_restorer = old->sa_restorer;
    }
    *old = shown;
}

static int on_sigaction(int signal, const struct sigaction *action, struct sigaction *old)
{
    Chosen *own = chosen_for(signal);
    if (own == NULL)
        return real_sigaction(signal, action, old);
    const Chosen before = *own;
    struct sigaction ours;
    if (action != NULL && can_stand_before(action)) {
        own->was_ever_set = true;
        ours = stand_before(own, action);
        action = &ours;
    }
    const int status = real_sigaction(signal, action, old);
    if (status == 0 && old != NULL)
        show_chosen(&before, old);
    return status;
}

static int on_sigaltstack(const stack_t *stack, stack_t *old)
{
    const int status = real_sigaltstack(stack, old);
    if (status == 0 && old != NULL && old->ss_sp == spare_stack)
        *old = (stack_t){.ss_flags = SS_DISABLE};
    return status;
}

/* A stack that has overflowed has no room for a handler. */
static void add_spare_stack(void)
{
    stack_t present;
    if (sigaltstack(NULL, &present) != 0 || (present.ss_flags & SS_DISABLE) == 0)
        return;
    spare_stack = pages_map(SPARE_STACK_SIZE);
    if (hooks_place(HOOK_CRASH, &(Hook){"sigaltstack", (Code)on_sigaltstack, &real_sigaltstack}, 1))
        real_sigaltstack(&(stack_t){.ss_sp = spare_stack, .ss_size = SPARE_STACK_SIZE}, NULL);
}

void crash_handler_install(void)
{
    /* A debugger would see each signal twice, and shows the stack itself. */
    if (real_sigaction != NULL || (session.supervisor == 0 && process_is_traced()))
        return;
    if (!STACKS_CAN_BE_SAMPLED ||
        !hooks_place(HOOK_CRASH, &(Hook){"sigaction", (Code)on_sigaction, &real_sigaction}, 1)) {
        if (session.settings.verbose)
            console_say(TONE_PLAIN, "%s: a crash will have no backtrace: %s", session.run.name,
                        process_has_threads() ? "the program had threads before main()"
                                              : "this system does not let the library patch libc");
        return;
    }
    add_spare_stack();
    for (size_t i = 0; i < COUNT_OF(chosen); i++) {
        struct sigaction present;
        if (real_sigaction(crash_signals[i], NULL, &present) != 0 || !can_stand_before(&present))
            continue;
        const struct sigaction ours = stand_before(&chosen[i], &present);
        real_sigaction(crash_signals[i], &ours, NULL);
    }
}

void crash_handler_note_exit(void)
{
    int *signal = &client_channel()->progress.crash_signal;
    sigset_t blocked;
    if (*signal != 0 && handler_blocks_signal && pthread_sigmask(SIG_BLOCK, NULL, &blocked) == 0 &&
        sigismember(&blocked, *signal) == 0)
        *signal = 0;
}

void crash_handler_expect(int signal)
{
    expected_signal = signal;
}
