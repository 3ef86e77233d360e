#include "preload/rollback/in_place/in_place.h"

#include "preload/base/status.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/rollback/in_place/bindings.h"
#include "preload/rollback/in_place/calls.h"
#include "preload/rollback/in_place/pages.h"
#include "preload/rollback/snapshot/attributes.h"
#include "preload/rollback/snapshot/descriptors.h"

#include <stdalign.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <unistd.h>

/* Saving the pages costs about as much as this many copies. */
enum { FEWEST_ATTEMPTS_LEFT = 8, JUMP_WORDS = 5, FLOAT_STATE_SIZE = 512 };

/*
 * Where many attempts fail or cannot be restored, saves would cost more than restores gain. So a save runs
 * up a debt, and while that is high, new copies do without one. Each of those pays off 1.
 */
enum { RESTORE_PAYS = 8, SAVE_COSTS = FEWEST_ATTEMPTS_LEFT * RESTORE_PAYS, MOST_DEBT = 2 * SAVE_COSTS };

#ifdef __SANITIZE_ADDRESS__
enum { LIBRARY_IS_SANITIZED = 1 };
#else
enum { LIBRARY_IS_SANITIZED = 0 };
#endif

/* The pages come last, so that they hold what the others have saved. */
static const RollbackMethod *const methods[] = {&call_rollback, &page_rollback, NULL};

static bool is_saved;
static bool has_been_restored;
static void *savepoint[JUMP_WORDS];

static Assignment *next_assignment(void)
{
    return (Assignment *)((char *)pages_kept_memory() + PAGES_KEPT_SIZE / 2);
}

#ifdef __x86_64__

/* The rounding mode and the flags of floating-point arithmetic are in registers. */
static alignas(16) char float_state[FLOAT_STATE_SIZE];

static void save_float_state(void)
{
    __asm__ volatile("fxsave %0" : "=m"(float_state));
}

static void restore_float_state(void)
{
    __asm__ volatile("fxrstor %0" : : "m"(float_state) : "memory");
}

static _Noreturn void call_on_stack(void (*function)(void), void *stack)
{
    __asm__ volatile("movq %0, %%rsp\n call *%1" : : "r"(stack), "r"(function) : "memory");
    __builtin_unreachable();
}

#else

static void save_float_state(void)
{
}

static void restore_float_state(void)
{
}

static _Noreturn void call_on_stack(void (*function)(void), void *stack)
{
    (void)function;
    (void)stack;
    __builtin_trap();
}

#endif

/* No later copy of this snapshot tries again. */
static void give_up(Text *why_not)
{
    client_channel()->copies_only = true;
    client_post((Message){.kind = MESSAGE_IN_PLACE, .text = text_string(why_not)});
    text_release(why_not);
}

static void pay_off(uint32_t amount)
{
    Channel *channel = client_channel();
    if (channel->save_debt > 0)
        channel->save_debt -= channel->save_debt < amount ? channel->save_debt : amount;
}

static bool is_worth_trying(const Assignment *assignment, Text *why_not)
{
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_CPU, &limit);
    if (process_is_emulated() || LIBRARY_IS_SANITIZED)
        return rollback_refuse(why_not, "the program runs under valgrind, a sanitizer or an emulator");
    if (assignment->chaos != 0)
        return rollback_refuse(why_not, "chaos changes more than memory");
    if (limit.rlim_cur != RLIM_INFINITY)
        return rollback_refuse(why_not, "a limit on CPU time would count all attempts together");
    return session.shared->tickets.limit > FEWEST_ATTEMPTS_LEFT + 1 ||
           rollback_refuse(why_not, "there are too few for a restore to pay");
}

/* True at first if the save has worked, and true again after each restore. */
static __attribute__((noinline)) bool set_savepoint(Text *why_not)
{
    if (__builtin_setjmp(savepoint) != 0)
        return true;
    return rollback_save(methods, &(Savepoint){0}, why_not);
}

void in_place_save(Assignment *assignment)
{
    Text why_not = {0};
    if (client_channel()->copies_only)
        return;
    if (!is_worth_trying(assignment, &why_not)) {
        give_up(&why_not);
        return;
    }
    const Tickets *tickets = &session.shared->tickets;
    if (tickets->next + FEWEST_ATTEMPTS_LEFT > tickets->limit || client_channel()->save_debt > MOST_DEBT) {
        pay_off(1);
        return;
    }
    client_channel()->save_debt += SAVE_COSTS;
    /*
     * From 2.41, glibc blocks all signals while it maps the state of its first getrandom(), which would end
     * the watch. Asking for no bytes leaves that state empty, so that each restore makes it draw a new key.
     */
    (void)!getrandom(&(char){0}, 0, GRND_NONBLOCK);
    pages_prepare();
    save_float_state();
    is_saved = true;
    *next_assignment() = *assignment;
    if (set_savepoint(&why_not)) {
        *assignment = *next_assignment();
        return;
    }
    in_place_abandon();
    give_up(&why_not);
}

void in_place_watch(void)
{
    if (is_saved)
        rollback_resume(methods);
}

bool in_place_can_restore(void)
{
    Text why_not = {0};
    if (!is_saved)
        return false;
    if (calls_end_watch(&why_not) && descriptors_are_untouched(&why_not)) {
        if (!has_been_restored)
            client_post((Message){.kind = MESSAGE_IN_PLACE, .text = NULL});
        return true;
    }
    in_place_abandon();
    /* What only some attempts do is no reason to stop trying. */
    if (!has_been_restored)
        give_up(&why_not);
    return false;
}

static _Noreturn void restore_and_jump(void)
{
    Text unused = {0};
    /* The ticket has been taken, so the run cannot go on without this attempt. */
    if (!rollback_restore(methods, &(Savepoint){0}, &unused))
        _exit(STATUS_CANNOT_GO_ON);
    has_been_restored = true;
    attribute_rollback.resume();
    restore_float_state();
    __builtin_longjmp(savepoint, 1);
}

_Noreturn void in_place_restore(const Assignment *next)
{
    *next_assignment() = *next;
    pay_off(RESTORE_PAYS);
    if (!has_been_restored)
        bindings_keep();
    call_on_stack(restore_and_jump, pages_spare_stack());
}

void in_place_abandon(void)
{
    if (is_saved)
        rollback_commit(methods);
    is_saved = false;
}
