#include "preload/chaos/pause_points.h"

#include "preload/base/keep_errno.h"
#include "preload/chaos/call_stack.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/pause_choice.h"
#include "preload/chaos/pause_log.h"
#include "preload/chaos/pauses.h"
#include "preload/chaos/traps.h"
#include "preload/hooking/segments.h"
#include "preload/ipc/client.h"
#include "preload/linux/process.h"

#include <string.h>
#include <unistd.h>

/*
 * A breakpoint costs microseconds each time, so it goes after its first few hits. Further hits come from a
 * store that all share, which bounds the delay.
 */
enum {
    FREE_HITS = 8,
    MOST_HITS = 512,
    SPARE_HITS = 4000,
    MOST_HITS_BY_RULES = 30000,
    SPARE_HITS_BY_RULES = 30000
};
enum { LOGGED_PASSES = 3, MOST_ARMINGS = 12, PASS_COUNTS = 64 * 1024 };

typedef struct PassCount {
    uint16_t check; /* tells the point and thread from others with the same position */
    uint16_t all;
    uint16_t in_company;
    uint16_t logged_after; /* so many pauses */
} PassCount;

static atomic_bool is_on;
static pid_t test_process;
static bool follows_rules;
static bool has_breakpoints;
static atomic_bool has_company;
static atomic_uint spare_hits_used;
static atomic_uint armings;
static atomic_uint pauses_made;
static PassCount *pass_counts;

/* Of the exclusive holds that last now. */
static struct {
    atomic_uint count;
    const void *_Atomic address;
} exclusive;

static _Thread_local struct {
    uint16_t number; /* 0 in a thread that is older than the attempt */
    bool has_used_time;
    bool is_runner; /* in the program's own process */
} own __attribute__((tls_model("initial-exec")));

static unsigned own_number(void)
{
    return own.number != 0 ? own.number : OLDER_THREAD;
}

/* A framework that gives each test a process only waits for it meanwhile. */
static bool only_waits_for_the_test(void)
{
    return own.is_runner && client_channel()->progress.in_child != 0 &&
           client_channel()->progress.phase >= PHASE_FIXTURE;
}

static PassCount *count_pass(const Point *point)
{
    const Key key = key_mix(key_mix(point->module, (uint64_t)point->offset << 8 | point->kind), own_number());
    const uint16_t check = (uint16_t)(key >> 48) | 1;
    PassCount *count = &pass_counts[key % (PASS_COUNTS - FREE_HITS)];
    for (int tries = 0; tries < FREE_HITS && count->check != check && count->check != 0; tries++)
        count++;
    count->check = check;
    if (count->all < UINT16_MAX)
        count->all++;
    if (has_company && count->in_company < UINT16_MAX)
        count->in_company++;
    return count;
}

static bool is_logged(const Point *point)
{
    return pause_log_has_detail(LOG_POINTS) ||
           (pause_log_has_detail(LOG_STACKS) && point->origin == CODE_OF_PROGRAM);
}

static bool is_to_be_armed(const Point *point)
{
    return is_logged(point) || choice_wants_point(point);
}

static bool is_wanted_module(Key module)
{
    return pause_log_has_detail(LOG_POINTS) || choice_wants_module(module) ||
           (pause_log_has_detail(LOG_STACKS) &&
            module == key_of(path_base_name(module_path(module_first()))));
}

static void log_pass(const Point *point, PassCount *count)
{
    const uint16_t pass = has_company ? count->in_company : count->all;
    if (pass <= LOGGED_PASSES || count->logged_after != (uint16_t)pauses_made) {
        pause_log_add(LOGGED_PASS, point,
                      (LogEntry){.thread = (uint16_t)own_number(),
                                 .pass = pass,
                                 .pass_of_all = count->all,
                                 .is_alone = !has_company,
                                 .follows_time = own.has_used_time || !has_breakpoints});
        own.has_used_time = false;
    }
    count->logged_after = (uint16_t)pauses_made;
}

static void make_pause(const Point *point, Pause pause, Passes passes)
{
    const bool is_exclusive = pause.is_exclusive && point->kind != POINT_START;
    if (!pause_is_allowed(pause.length) ||
        (is_exclusive && exclusive.count > 0 && exclusive.address != point->address))
        return;
    /* Most holds of a search are empty, and on a busy machine they would add up to a long delay. */
    if (choice_is_a_search() && !pause.is_stall && getpid() == test_process &&
        pause_would_be_empty(pause.length)) {
        pause_log_add(LOGGED_PASS, point, (LogEntry){.thread = (uint16_t)own_number()});
        return;
    }
    if (is_exclusive && exclusive.count++ == 0)
        exclusive.address = point->address;
    LogEntry *entry =
        pause_log_add(pause.is_stall ? LOGGED_STALL : LOGGED_HOLD, point,
                      (LogEntry){.thread = (uint16_t)own_number(),
                                 .pass = (uint16_t)(pause.is_stall ? passes.all : passes.in_company)});
    /* To see what the other threads do meanwhile, also in code that they have run before. */
    if (pause_log_has_detail(LOG_STACKS) && pauses_made++ < MOST_ARMINGS)
        breakpoints_arm(is_logged);
    pause_log_end(entry, pause.is_stall ? pause_stall(pause.length) : pause_hold(pause.length));
    exclusive.count -= is_exclusive;
}

static bool can_afford_hit(const Point *point)
{
    if (point->hits < FREE_HITS)
        return true;
    if (!choice_wants_point(point))
        return false;
    return follows_rules ? point->hits < MOST_HITS_BY_RULES && spare_hits_used++ < SPARE_HITS_BY_RULES
                         : point->hits < MOST_HITS && spare_hits_used++ < SPARE_HITS;
}

static bool visit(const Point *point)
{
    if (!is_on)
        return false;
    if (only_waits_for_the_test() || !caller_is_user(point->address))
        return can_afford_hit(point);
    PassCount *count = count_pass(point);
    const Passes passes = {count->all, count->in_company, own.has_used_time};
    if (is_logged(point))
        log_pass(point, count);
    const Pause pause = choice_at(point, own_number(), passes);
    if (pause.length > 0)
        make_pause(point, pause, passes);
    return (!pause.is_last || is_logged(point)) && can_afford_hit(point);
}

static bool describe_point(const void *address, PointKind kind, Point *point)
{
    const Module *module = module_at(address, NULL);
    if (module == NULL)
        return false;
    *point = (Point){.path = module_path(module),
                     .module = key_of(path_base_name(module_path(module))),
                     .origin = module == module_first() ? CODE_OF_PROGRAM : CODE_OF_USERS_LIBRARY,
                     .offset = (uint32_t)((uintptr_t)address - module->l_addr),
                     .kind = kind,
                     .address = address};
    return true;
}

void pause_point(const void *address, PointKind kind)
{
    if (!is_on || has_breakpoints)
        return;
    KEEP_ERRNO;
    Point point;
    if (caller_is_user(address) && describe_point(address, kind, &point))
        visit(&point);
}

static Point start_point(void)
{
    return (Point){.path = "", .module = key_of(""), .kind = POINT_START};
}

/* Again for each of the first threads: for modules that are new, and points that were used up. */
static void arm(void)
{
    const unsigned earlier = armings++;
    if (earlier >= MOST_ARMINGS || (!follows_rules && earlier % 4 != 0))
        return;
    breakpoints_find_sites(is_wanted_module);
    breakpoints_arm(is_to_be_armed);
}

unsigned pause_points_add_thread(bool is_process)
{
    if (!is_on)
        return 0;
    if (only_waits_for_the_test())
        return OWN_THREAD;
    KEEP_ERRNO;
    const unsigned number = FIRST_NEW_THREAD + pauses_holds()->threads++;
    const Point start = start_point();
    if (pause_log_has_detail(LOG_STACKS))
        pause_log_add(LOGGED_CREATION, &start,
                      (LogEntry){.thread = (uint16_t)number, .is_process = is_process});
    has_company = true;
    arm();
    return number < OLDER_THREAD ? number : 0;
}

Nanoseconds pause_points_stall_for_spawned(unsigned number)
{
    if (number < FIRST_NEW_THREAD || !caller_is_user(NULL))
        return 0;
    const Point start = start_point();
    const LogEntry entry = {.thread = (uint16_t)number, .pass = 1};
    if (is_logged(&start))
        pause_log_add(LOGGED_PASS, &start, entry);
    const Pause pause = choice_at(&start, number, (Passes){1, 1, false});
    if (pause.length == 0 || !pause_pay_ahead(pause.length))
        return 0;
    pause_log_end(pause_log_add(LOGGED_HOLD, &start, entry), pause.length);
    return pause.length;
}

void pause_points_enter_thread(unsigned number)
{
    own.number = (uint16_t)number;
    own.is_runner = false;
    own.has_used_time = false;
    if (number == OWN_THREAD) {
        has_company = false;
        test_process = getpid();
    } else if (number != 0) {
        KEEP_ERRNO;
        const Point start = start_point();
        visit(&start);
    }
}

void pause_points_note_time(const void *caller)
{
    own.has_used_time |= is_on && caller_is_user(caller);
}

void pause_points_prepare(void)
{
    breakpoints_prepare(visit);
}

bool pause_points_begin(uint64_t seed)
{
    has_breakpoints = traps_are_taken_over();
    const Style style = choice_begin(seed, has_breakpoints);
    pause_log_begin();
    pauses_allow(choice_allowance());
    own.number = OWN_THREAD;
    own.is_runner = true;
    test_process = getpid();
    own.has_used_time = false;
    if (style == STYLE_LIBC)
        return false;
    if (pass_counts == NULL)
        pass_counts = pages_map(PASS_COUNTS * sizeof *pass_counts);
    else
        memset(pass_counts, 0, PASS_COUNTS * sizeof *pass_counts);
    follows_rules = style == STYLE_RULES;
    spare_hits_used = armings = pauses_made = exclusive.count = 0;
    has_company = process_has_threads();
    /* Before any test begins, so that none waits for the decoding. */
    breakpoints_find_sites(is_wanted_module);
    if (choice_has_stale_rule())
        client_ask((Message){.kind = MESSAGE_WARN,
                             .text = VARIABLE_PAUSE_AT
                             " names a place that this build does not have, so a pass shows "
                             "nothing; run diagnose again"},
                   NULL);
    has_breakpoints = breakpoints_cover_program();
    if (!has_breakpoints && !follows_rules)
        return false;
    is_on = true;
    if (has_company || choice_has_stalls() || pause_log_has_detail(LOG_POINTS))
        breakpoints_arm(is_to_be_armed);
    return true;
}

void pause_points_describe(Text *text)
{
    choice_describe(text);
}

void pause_points_end(void)
{
    if (atomic_exchange(&is_on, false))
        breakpoints_remove();
}

bool pause_points_need_hooks(void)
{
    return is_on && !has_breakpoints;
}

bool pause_points_watch_time(void)
{
    return is_on && (pause_log_has_detail(LOG_POINTS) || (choice_has_stalls() && !follows_rules));
}

bool pause_points_are_on(void)
{
    return is_on;
}
