#include "preload/chaos/pause_points.h"

#include "preload/base/vector.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/pauses.h"
#include "preload/chaos/trace.h"
#include "preload/hooking/hooks.h"
#include "preload/hooking/segments.h"

#include <inttypes.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* No further pause begins after this, so that a generous deadline is still met. */
#define MOST_PAUSED (200 * MILLISECOND)

enum { MOST_LISTED = 512, ALWAYS_PAUSED_PASSES = 4, LONGEST_NAME = 1024 };

static const char when_words[][8] = {PAUSE_BEFORE, PAUSE_AFTER, PAUSE_IN_CHILD, PAUSE_AT_START};

static atomic_bool is_on;
static char program[PATH_MAX];
static _Atomic uintptr_t listed[MOST_LISTED];

static struct {
    uintptr_t point;
    Nanoseconds duration;
    atomic_uint passes;
    _Atomic Nanoseconds spent;
} chosen;

static uintptr_t point_at(uintptr_t address, When when)
{
    return address * 4 + when;
}

static const char *path_of(const Module *module)
{
    return module == module_first() ? program : module->l_name;
}

static bool is_new(uintptr_t point)
{
    for (size_t i = 0; i < MOST_LISTED; i++) {
        uintptr_t present = 0;
        if (atomic_compare_exchange_strong(&listed[i], &present, point) || present == point)
            return present == 0;
    }
    return false;
}

static void list(const void *address, When when)
{
    const Module *module = module_at(address, NULL);
    if (module == NULL)
        return;
    char name[LONGEST_NAME];
    const size_t length = (size_t)snprintf(name, sizeof name, "%s+0x%" PRIxPTR ":%s", path_of(module),
                                           (uintptr_t)address - module->l_addr, when_words[when]);
    if (length < sizeof name)
        trace_add(TRACE_PAUSE_POINT, !caller_is_runner_thread(), name);
}

void pause_point(const void *address, When when)
{
    if (!is_on || !caller_is_user(address))
        return;
    const uintptr_t point = point_at((uintptr_t)address, when);
    if (trace_is_on() && is_new(point))
        list(address, when);
    if (point != chosen.point)
        return;
    /* The pauses get rarer, so that a loop is not held up for long. */
    const unsigned pass = ++chosen.passes;
    if ((pass <= ALWAYS_PAUSED_PASSES || (pass & (pass - 1)) == 0) && chosen.spent < MOST_PAUSED) {
        chosen.spent += chosen.duration;
        pause_for(chosen.duration);
    }
}

/* Further calls between which a race can hide. Plain `sched` does not pause at them. */
// clang-format off
#define CALLS(X) \
    X(clock_gettime) X(gettimeofday) X(sem_wait) X(pthread_cond_timedwait) X(pthread_barrier_wait) X(sleep) \
    X(clock_nanosleep) X(poll) X(read) X(write) X(send) X(recv) \
    X(close) X(bind) X(listen) X(connect) X(accept) X(kill) \
    X(pthread_kill) X(sigaction) X(signal) X(fopen) X(fclose) X(unlink)
// clang-format on

/* Every argument of these calls is an integer or a pointer. */
#define DEFINE_HOOK(name)                                          \
    static long (*real_##name)(long, long, long, long);            \
    static long on_##name(long a, long b, long c, long d)          \
    {                                                              \
        pause_point(HOOK_CALLER, BEFORE_CALL);                     \
        const long result = HOOK_PASS_ON(real_##name, a, b, c, d); \
        pause_point(HOOK_CALLER, AFTER_CALL);                      \
        return result;                                             \
    }
CALLS(DEFINE_HOOK)

static void choose(const char *value)
{
    const char *plus = strrchr(value, '+');
    char *rest = NULL;
    const uintptr_t offset = plus != NULL ? strtoul(plus + 1, &rest, 16) : 0;
    if (plus == NULL || *rest++ != ':')
        return;
    const Module *module = module_first();
    for (; module != NULL; module = module->l_next) {
        const char *name = path_base_name(path_of(module));
        if (strlen(name) == (size_t)(plus - value) && strncmp(name, value, strlen(name)) == 0)
            break;
    }
    for (When when = BEFORE_CALL; module != NULL && when <= AT_THREAD_START; when++) {
        const size_t length = strlen(when_words[when]);
        if (strncmp(rest, when_words[when], length) == 0 && rest[length] == ':') {
            chosen.point = point_at(module->l_addr + offset, when);
            chosen.duration = (Nanoseconds)(strtoul(rest + length + 1, NULL, 10) & INT_MAX) * MILLISECOND;
        }
    }
}

bool pause_points_begin(void)
{
    const char *value = getenv(VARIABLE_PAUSE_AT);
    if (value == NULL)
        return false;
#define HOOK_ENTRY(name) {#name, (Code)on_##name, &real_##name},
    const Hook hooks[] = {CALLS(HOOK_ENTRY)};
    hooks_place(HOOK_SCHEDULE, hooks, COUNT_OF(hooks));
    if (readlink("/proc/self/exe", program, sizeof program - 1) < 0)
        program[0] = '\0';
    chosen.passes = 0;
    chosen.spent = 0;
    choose(value);
    is_on = true;
    return true;
}

void pause_points_describe(Text *text)
{
    if (chosen.point != 0)
        text_printf(text, "a pause of %" PRId64 " ms at one place", chosen.duration / MILLISECOND);
    else
        text_add(text, "no pause, as " VARIABLE_PAUSE_AT " names no place in this program");
}

void pause_points_end(void)
{
    is_on = false;
}

bool pause_points_are_on(void)
{
    return is_on;
}
