#include "preload/runner/leaks.h"

#include "preload/base/keep_errno.h"
#include "preload/base/vector.h"
#include "preload/hooking/hooks.h"
#include "preload/linux/process.h"
#include "preload/linux/valgrind.h"
#include "preload/rollback/inherited.h"

#include <setjmp.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_HELD_WORDS = 128 * 1024 };

extern void *__libc_stack_end;

static bool is_enabled;
static bool is_due;
static LeakChecker sanitizer;

/* Copies of the stack. The words are inverted, or valgrind would find them at exit too. */
static Vector(uintptr_t) held;
static size_t held_by_failures;

static void (*next_jump)(sigjmp_buf place, int value);
static void (*next_checked_jump)(sigjmp_buf place, int value);

__attribute__((no_sanitize("address"))) static void hold_words(const uintptr_t *word, const uintptr_t *end)
{
    for (; word < end && held.count < MOST_HELD_WORDS; word++)
        vector_add(&held, ~*word);
}

__attribute__((noinline, no_sanitize("address"))) static void hold_stack(void)
{
    const uintptr_t *word = __builtin_frame_address(0);
    const uintptr_t *top = __libc_stack_end;
    const size_t depth = ((uintptr_t)top - (uintptr_t)word) / sizeof *word;
    /* Other threads and signal handlers have stacks elsewhere. */
    if (depth > MOST_HELD_WORDS - held_by_failures)
        return;
    if (depth > MOST_HELD_WORDS - held.count)
        held.count = held_by_failures;
    hold_words(word, top);
    void *fake_stack = sanitizer.fake_stack != NULL ? sanitizer.fake_stack() : NULL;
    for (void *start = NULL, *end = NULL; fake_stack != NULL && word < top; word++) {
        if (sanitizer.find_fake_frame(fake_stack, (void *)*word, &start, &end) != NULL)
            hold_words(start, end);
    }
}

void leaks_note_assertion(void)
{
    if (!is_enabled)
        return;
    KEEP_ERRNO;
    /* Puts the callers' registers on the stack. */
    __builtin_unwind_init();
    hold_stack();
}

void leaks_end_step(bool has_failed)
{
    if (has_failed)
        held_by_failures = held.count;
    else if (held.count != held_by_failures)
        held.count = held_by_failures;
}

static void on_jump(sigjmp_buf place, int value)
{
    leaks_note_assertion();
    next_jump(place, value);
}

static void on_checked_jump(sigjmp_buf place, int value)
{
    leaks_note_assertion();
    next_checked_jump(place, value);
}

void leaks_enable_search(LeakChecker checker)
{
    const Hook hooks[] = {
        {"siglongjmp", (Code)on_jump, &next_jump},
        {"__longjmp_chk", (Code)on_checked_jump, &next_checked_jump},
    };
    is_enabled = true;
    sanitizer = checker;
    hooks_place(HOOK_EXIT, hooks, COUNT_OF(hooks));
}

void leaks_set_due(bool may_be_discarded)
{
    if (is_enabled)
        is_due = may_be_discarded;
}

bool leaks_search_is_due(void)
{
    return is_due;
}

static void close_descriptor(void *unused, int descriptor)
{
    (void)unused;
    close(descriptor);
}

/* Only an exit makes valgrind apply the user's options, so a copy of the process exits. */
static bool valgrind_would_fail_exit(void)
{
    SignalBlock block;
    signal_block_begin(&block);
    const pid_t copy = process_copy(0);
    if (copy == 0) {
        /* valgrind has libc flush its streams. */
        descriptors_each(close_descriptor, NULL);
        /* The program could still free the blocks of the other kinds. */
        valgrind_set_option("--errors-for-leak-kinds=definite");
        valgrind_set_option("--show-leak-kinds=definite");
        syscall(SYS_exit_group, 0);
    }
    const int status = copy > 0 ? process_wait(copy, 0) : 0;
    signal_block_end(&block);
    return WIFEXITED(status) && WEXITSTATUS(status) != 0;
}

void leaks_search(Finding *finding)
{
    KEEP_ERRNO;
    /* Both tools follow the pointers on this stack. */
    uintptr_t *pointers = __builtin_alloca((held.count + 1) * sizeof *pointers);
    for (size_t i = 0; i < held.count; i++)
        pointers[i] = ~held.items[i];
    __asm__ volatile("" : : "r"(pointers) : "memory");
    if (sanitizer.check == NULL && valgrind_would_fail_exit()) {
        finding_record(finding, FINDING_FAILS_RUN, "valgrind: an error or a leak");
    } else if (sanitizer.check != NULL && sanitizer.check() != 0) {
        char summary[FINDING_SUMMARY_SIZE];
        const bool has_summary = finding_take(finding, summary) != FINDING_NONE;
        finding_record(finding, FINDING_FAILS_RUN, has_summary ? summary : "LeakSanitizer: memory leaks");
    }
    __asm__ volatile("" : : "r"(pointers) : "memory");
}
