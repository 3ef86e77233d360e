#include "preload/chaos/chaos.h"

#include "preload/base/key.h"
#include "preload/base/plain.h"
#include "preload/chaos/activity_trace.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/clock_shift.h"
#include "preload/chaos/draws.h"
#include "preload/chaos/environment.h"
#include "preload/chaos/folder_order.h"
#include "preload/chaos/heap.h"
#include "preload/chaos/hidden_delays.h"
#include "preload/chaos/load_processes.h"
#include "preload/chaos/pause_choice.h"
#include "preload/chaos/pause_points.h"
#include "preload/chaos/pauses.h"
#include "preload/chaos/resource_trace.h"
#include "preload/chaos/stack.h"
#include "preload/chaos/threads.h"
#include "preload/chaos/trace.h"
#include "preload/chaos/traps.h"
#include "preload/chaos/wall_clock.h"
#include "preload/contract/settings/settings.h"
#include "preload/hooking/own_libc.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/auxv.h>

typedef struct Mode {
    unsigned bit;
    void (*begin)(uint64_t seed);
    void (*describe)(Text *text);
    void (*end)(void);
} Mode;

enum { LOAD_RARITY = 3 };

static unsigned active;

static void sched_begin(uint64_t seed)
{
    if (!hidden_delays_begin())
        threads_begin(seed);
}

static void sched_describe(Text *text)
{
    if (pause_points_are_on())
        pause_points_describe(text);
    else if (pauses_are_on())
        pauses_describe(text);
    else
        text_add(text, "no thread pauses");
}

static void sched_end(void)
{
    pause_points_end();
    pauses_end();
}

static void stack_mode_begin(uint64_t seed)
{
    threads_hook_starts();
    stack_begin(seed);
}

/* In the order in which they begin. The clock is last, because its lead is measured from that moment. */
static const Mode all_modes[] = {
    {CHAOS_ENV, NULL, environment_describe, NULL},
    {CHAOS_HEAP, heap_begin, heap_describe, heap_end},
    {CHAOS_STACK, stack_mode_begin, stack_describe, stack_end},
    {CHAOS_CPU, load_processes_start, load_processes_describe, load_processes_stop},
    {CHAOS_SCHED, sched_begin, sched_describe, sched_end},
    {CHAOS_CLOCK, wall_clock_begin, wall_clock_describe, wall_clock_end},
};
enum { MODE_COUNT = sizeof all_modes / sizeof all_modes[0] };

bool chaos_needs_new_start(unsigned modes)
{
    return (modes & CHAOS_ENV) != 0;
}

/* Each mode has a seed of its own, and so makes the same choices with or without the others. */
void chaos_start_program(unsigned modes, uint64_t seed, bool (*is_in_framework)(void))
{
    const int saved_errno = errno;
    callers_note_runner(is_in_framework);
    if (modes & CHAOS_SCHED)
        threads_prepare();
    if (modes & CHAOS_HEAP)
        heap_prepare();
    if (modes & CHAOS_ENV)
        environment_start(key_mix(seed, CHAOS_ENV));
    if (modes & CHAOS_CLOCK)
        wall_clock_start(key_mix(seed, CHAOS_CLOCK));
    const bool is_traced = trace_start();
    draws_start();
    if (is_traced || getenv(VARIABLE_LINGER) != NULL)
        resource_trace_start();
    if (is_traced)
        activity_trace_start();
    errno = saved_errno;
}

void chaos_join(char *const *environment)
{
    const char *shift = plain_getenv(environment, VARIABLE_CLOCK_SHIFT "=");
    const char *order = plain_getenv(environment, VARIABLE_ORDER_OF_PARENT "=");
    const char *late_start = plain_getenv(environment, VARIABLE_LATE_START "=");
    if (shift == NULL && order == NULL && late_start == NULL &&
        plain_getenv(environment, VARIABLE_TRACE "=") == NULL)
        return;
    own_libc_bind();
    const int saved_errno = errno;
    /* Whoever sets the environment of a set-uid program must not steer it. */
    if (getauxval(AT_SECURE) == 0) {
        if (late_start != NULL)
            threads_start_late((char *)late_start);
        if (shift != NULL)
            wall_clock_join(shift);
        if (order != NULL)
            folder_order_join(order);
        if (trace_start()) {
            trace_note(TRACE_CHILD, "execve");
            resource_trace_start();
        }
    }
    errno = saved_errno;
}

static bool spares_this_attempt(void)
{
    const char *attempt = getenv("REPEAT_CURRENT_ATTEMPT");
    return getenv(VARIABLE_FIRST_ATTEMPT_ONLY) != NULL && attempt != NULL && !plain_equal(attempt, "1");
}

void chaos_begin(unsigned modes, uint64_t seed)
{
    chaos_end();
    const int saved_errno = errno;
    active = spares_this_attempt() ? 0 : modes;
    /* Busy processes slow an attempt, and make the other threads too late for a hold. So the two take turns.
     */
    if ((active & CHAOS_SCHED) != 0 && traps_are_taken_over() &&
        (choice_style_of(key_mix(seed, CHAOS_SCHED)) != STYLE_LIBC ||
         key_mix(seed, CHAOS_ALL) % LOAD_RARITY != 0))
        active &= ~(unsigned)CHAOS_CPU;
    callers_note_runner(NULL);
    for (const Mode *mode = all_modes; mode < all_modes + MODE_COUNT; mode++) {
        if ((active & mode->bit) != 0 && mode->begin != NULL)
            mode->begin(key_mix(seed, mode->bit));
    }
    errno = saved_errno;
}

void chaos_describe(Text *text)
{
    const char *separator = "";
    for (const Mode *mode = all_modes; mode < all_modes + MODE_COUNT; mode++) {
        if ((active & mode->bit) == 0)
            continue;
        text_add(text, separator);
        mode->describe(text);
        separator = "; ";
    }
}

void chaos_note_step(const char *test, bool is_in_child)
{
    trace_begin_step(test, is_in_child);
    draws_begin_step();
}

void chaos_before_step(void)
{
    if (active & CHAOS_STACK)
        stack_fill(stack_room_here());
}

void chaos_end(void)
{
    const int saved_errno = errno;
    for (size_t i = MODE_COUNT; i-- > 0;) {
        if ((active & all_modes[i].bit) != 0 && all_modes[i].end != NULL)
            all_modes[i].end();
    }
    active = 0;
    errno = saved_errno;
}
