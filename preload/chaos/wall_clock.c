#include "preload/chaos/wall_clock.h"

#include "preload/base/key.h"
#include "preload/base/plain.h"
#include "preload/base/vector.h"
#include "preload/chaos/call_stack.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/clock_jitter.h"
#include "preload/chaos/clock_shift.h"
#include "preload/chaos/shifted_calls.h"
#include "preload/chaos/trace.h"
#include "preload/contract/calendar.h"
#include "preload/contract/variables.h"
#include "preload/hooking/hooks.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

/* A reading this close to the boundary may wait for it, as if its thread had lost the processor. */
#define LONGEST_WAIT (50 * MILLISECOND)
#define MICROSECOND (MILLISECOND / 1000)
#define LONGEST_LEAD (1600 * MILLISECOND)

enum { READINGS_ALL_TRACED = 64, TRACED_PER_DOUBLING = 8 };

typedef enum TurnKind { TURNS_WALL_CLOCKS, TURNS_PRECISE_CLOCK_ONLY, TURNS_MONOTONIC_CLOCK } TurnKind;

typedef struct Turn {
    TurnKind kind;
    Boundary boundary;
    bool is_given; /* then every reading counts, however far from the boundary */
    bool jitters;
    time_t moment;    /* on the shifted clock */
    Nanoseconds lead; /* from the start of the attempt to that moment */
    unsigned reading; /* which of the readings within LONGEST_WAIT of it is the first after it */
    Nanoseconds miss; /* added to the moment, for a control run that waits but meets no boundary */
} Turn;

static struct {
    int (*clock_gettime)(clockid_t clock, struct timespec *time);
    int (*posix_spawn)(long, long, long, long, long, long);
    int (*posix_spawnp)(long, long, long, long, long, long);
} real;

static enum { NOT_TRIED, HOOKED, UNAVAILABLE } hook_state;
static Nanoseconds started_at;
static uint64_t seed_at_start;
static Turn turn;
static atomic_bool is_in_attempt;
static bool is_turning;
static bool is_joined; /* this is a program that a test has executed */
static Nanoseconds attempt_began;
static atomic_uint close_readings;
static atomic_uint readings[2];

/* The moment in which only the precise clock has turned lasts for a tick, which is too short to wake up in.
 */
static bool reach_moment_before_tick(Nanoseconds due)
{
    clock_wait_until(CLOCK_REALTIME, due - 2 * MILLISECOND);
    while (real_wall_clock() < due)
        continue;
    return real_clock(CLOCK_REALTIME_COARSE) < due;
}

/*
 * Waiting within a reading puts all that follows past the boundary, a file's time too. The reading itself is
 * then of the last microsecond before it, where a sum that is not carried over and a rounding go wrong.
 */
static void wait_for_turn(clockid_t clock, struct timespec *now)
{
    const bool is_monotonic = turn.kind == TURNS_MONOTONIC_CLOCK;
    const Nanoseconds due = turn.moment * SECOND + turn.miss - (is_monotonic ? 0 : shift_current());
    /* By the precise clock, as the coarse one may lag by several ticks. */
    const Nanoseconds left =
        due - (clock == CLOCK_REALTIME_COARSE ? real_wall_clock() : nanoseconds_of(*now));
    if ((!turn.is_given && (left <= 0 || left > LONGEST_WAIT)) ||
        ++close_readings != (turn.reading > 1 ? turn.reading - 1 : 1))
        return;
    bool is_in_time = left > 0 || turn.reading == 1;
    if (turn.kind == TURNS_PRECISE_CLOCK_ONLY)
        is_in_time &= reach_moment_before_tick(due);
    else
        clock_wait_until(is_monotonic ? CLOCK_MONOTONIC : CLOCK_REALTIME_COARSE, due);
    if (!is_in_time)
        trace_add(TRACE_MISSED_TURN, 0, "");
    if (turn.reading == 1)
        real.clock_gettime(clock, now);
    else if (clock != CLOCK_REALTIME_COARSE && left > MICROSECOND)
        *now = clock_timespec(due - MICROSECOND);
}

/* Of a long run of readings, ever fewer are traced. */
static __attribute__((noinline)) void trace_reading(bool is_wall)
{
    const unsigned number = ++readings[is_wall];
    unsigned step = 1;
    while (number > READINGS_ALL_TRACED && number / step >= 2 * TRACED_PER_DOUBLING)
        step *= 2;
    if (number % step != 0)
        return;
    char age[24];
    snprintf(age, sizeof age, "%" PRId64, (real_clock(CLOCK_MONOTONIC) - attempt_began) / MILLISECOND);
    char stack[TRACED_STACK_SIZE];
    call_stack_write(stack, sizeof stack, NULL);
    trace_add_call(is_wall ? TRACE_WALL_READING : TRACE_MONOTONIC_READING, is_in_attempt ? (int)number : 0,
                   "", age, stack);
}

static void disturb(clockid_t clock, struct timespec *now)
{
    const bool is_wall = clock_is_wall(clock);
    if (clock != CLOCK_REALTIME_COARSE && !(is_wall && is_turning))
        jitter_apply(clock, now);
    if (is_turning && (turn.kind == TURNS_MONOTONIC_CLOCK ? clock == CLOCK_MONOTONIC : is_wall))
        wait_for_turn(clock, now);
}

static int read_clock(clockid_t clock, struct timespec *now, const void *caller)
{
    const int result = real.clock_gettime(clock, now);
    const bool is_wall = clock_is_wall(clock);
    const bool is_steady =
        clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_RAW || clock == CLOCK_BOOTTIME;
    if (result != 0 || !(is_wall ? caller_is_user_or_hook(caller) : is_steady && caller_is_user(caller)))
        return result;
    if (is_wall)
        shift_note_seen();
    if (trace_is_on() && !is_turning && !is_joined)
        trace_reading(is_wall);
    if (is_in_attempt)
        disturb(clock, now);
    if (is_wall)
        *now = timespec_plus(*now, shift_current());
    return 0;
}

static int on_clock_gettime(clockid_t clock, struct timespec *now)
{
    return read_clock(clock, now, HOOK_CALLER);
}

/* From the coarse clock like the real one, so that it is never ahead of a new file's time. */
static time_t on_time(time_t *copy)
{
    struct timespec now = {0};
    read_clock(CLOCK_REALTIME_COARSE, &now, HOOK_CALLER);
    if (copy != NULL)
        *copy = now.tv_sec;
    return now.tv_sec;
}

static int on_gettimeofday(struct timeval *time, void *zone)
{
    struct timespec now = {0};
    read_clock(CLOCK_REALTIME, &now, HOOK_CALLER);
    if (time != NULL)
        *time = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    return zone == NULL ? 0 : (int)syscall(SYS_gettimeofday, NULL, zone);
}

/* A server that main() or an outer fixture starts keeps the shift that it was started with. */
static void note_new_process(void)
{
    if (!(is_in_attempt && is_turning) && caller_is_user(NULL))
        shift_note_seen();
}

static int on_posix_spawn(long a, long b, long c, long d, long e, long f)
{
    note_new_process();
    return real.posix_spawn(a, b, c, d, e, f);
}

static int on_posix_spawnp(long a, long b, long c, long d, long e, long f)
{
    note_new_process();
    return real.posix_spawnp(a, b, c, d, e, f);
}

/* All or nothing: a wait that missed the shift could last for months. */
static bool place_hooks(void)
{
    const Hook hooks[] = {
        {"clock_gettime", (Code)on_clock_gettime, &real.clock_gettime},
        {"posix_spawn", (Code)on_posix_spawn, &real.posix_spawn},
        {"posix_spawnp", (Code)on_posix_spawnp, &real.posix_spawnp},
        {"time", (Code)on_time, NULL},
        {"gettimeofday", (Code)on_gettimeofday, NULL},
    };
    if (hook_state == NOT_TRIED) {
        const bool is_complete =
            hooks_place(HOOK_WALL_CLOCK, hooks, COUNT_OF(hooks)) && timed_waits_hook() && file_times_hook();
        hook_state = is_complete && pthread_atfork(note_new_process, NULL, NULL) == 0 ? HOOKED : UNAVAILABLE;
    }
    if (hook_state == HOOKED)
        timed_waits_hook_syscall();
    return hook_state == HOOKED;
}

static Nanoseconds take_number(const char **cursor)
{
    const char *colon = strchr(*cursor, ':');
    if (colon == NULL)
        return 0;
    *cursor = colon + 1;
    return (int)strtol(*cursor, NULL, 10);
}

static Turn given_turn(const char *value)
{
    Turn given = {.is_given = true,
                  .kind = plain_after(value, TURN_BEFORE_TICK) != NULL    ? TURNS_PRECISE_CLOCK_ONLY
                          : plain_after(value, TURN_OF_MONOTONIC) != NULL ? TURNS_MONOTONIC_CLOCK
                                                                          : TURNS_WALL_CLOCKS};
    for (Boundary boundary = 0; boundary < BOUNDARY_COUNT; boundary++) {
        if (plain_after(value, boundary_name(boundary)) != NULL)
            given.boundary = boundary;
    }
    given.lead = take_number(&value) * MILLISECOND;
    given.reading = (unsigned)take_number(&value);
    given.miss = take_number(&value) * MILLISECOND;
    return given;
}

/* Mostly the boundary falls between the first two readings. Otherwise it has just passed, or comes later. */
static Turn draw_turn(uint64_t *random)
{
    const char *given = getenv(VARIABLE_CLOCK_TURNS);
    if (given != NULL)
        return given_turn(given);
    const uint64_t kind = random_next(random) % 8;
    const uint64_t choice = random_next(random);
    Turn drawn = {.boundary = (Boundary)(random_next(random) % BOUNDARY_COUNT),
                  .lead = LONGEST_WAIT - 10 * MILLISECOND,
                  .reading = 2};
    if (kind == 0) {
        drawn.reading = 1;
    } else if (kind <= 2) {
        drawn.reading = 3 + (unsigned)(choice / 8 % (UINT64_C(1) << choice % 8));
    } else if (kind <= 4) {
        const uint64_t half = (uint64_t)LONGEST_LEAD >> (1 + choice % 5);
        drawn.lead = (Nanoseconds)(half + choice / 8 % half);
    }
    drawn.kind = random_next(random) % 6 == 0 ? TURNS_PRECISE_CLOCK_ONLY : TURNS_WALL_CLOCKS;
    drawn.jitters = random_next(random) % 2 == 0;
    return drawn;
}

static time_t earliest_for(const Turn *chosen, Nanoseconds now)
{
    return (time_t)((now + chosen->lead - chosen->miss) / SECOND);
}

static Turn choose_turn(uint64_t seed)
{
    Turn chosen = draw_turn(&seed);
    const time_t earliest = earliest_for(&chosen, real_wall_clock());
    chosen.moment = calendar_find(chosen.boundary, earliest, random_next(&seed), NULL);
    if (chosen.moment == 0) {
        chosen.boundary = BOUNDARY_SECOND;
        chosen.moment = calendar_find(BOUNDARY_SECOND, earliest, 0, NULL);
    }
    return chosen;
}

static Nanoseconds shift_for(const Turn *chosen)
{
    return chosen->moment * SECOND + chosen->miss - chosen->lead - real_wall_clock();
}

static Nanoseconds number_after(const char *text, char separator, Nanoseconds otherwise)
{
    const char *found = strchr(text, separator);
    return found != NULL ? strtoll(found + 1, NULL, 10) : otherwise;
}

static bool moves_wall_clock(void)
{
    const char *given = getenv(VARIABLE_CLOCK_TURNS);
    return getenv(VARIABLE_CLOCK_JITTER) == NULL &&
           (given == NULL || given_turn(given).kind != TURNS_MONOTONIC_CLOCK);
}

void wall_clock_start(uint64_t seed)
{
    /* A little early for the coarse clock, and for files that a script has just made for the program. */
    started_at = real_wall_clock() - SECOND;
    if (!place_hooks())
        return;
    const char *fixed = getenv(VARIABLE_CLOCK_AT);
    if (fixed != NULL) {
        const Nanoseconds shown = nanoseconds_of((struct timespec){.tv_sec = strtol(fixed, NULL, 10)});
        shift_replace(shown + LONGEST_WAIT - number_after(fixed, ':', real_wall_clock()), started_at);
        return;
    }
    if (!moves_wall_clock())
        return;
    seed_at_start = seed;
    turn = choose_turn(seed);
    /* main() gets up to a second, and sees the date that the attempt will see. */
    const Nanoseconds shift = shift_for(&turn) - SECOND;
    shift_replace(shift > 0 ? shift : 0, started_at);
}

void wall_clock_join(const char *value)
{
    is_joined = true;
    const Nanoseconds shift = strtoll(value, NULL, 10);
    if (place_hooks())
        shift_replace(shift, number_after(value, ':', 0));
}

/* Deadlines on this clock are everywhere, so it is not shifted. The attempt waits for it instead. */
static void approach_monotonic_turn(uint64_t seed)
{
    turn = draw_turn(&seed);
    turn.moment = earliest_for(&turn, real_clock(CLOCK_MONOTONIC)) + 1;
    clock_wait_until(CLOCK_MONOTONIC, turn.moment * SECOND + turn.miss - turn.lead);
}

static void approach_wall_turn(uint64_t seed)
{
    const Turn planned = turn;
    if (!shift_was_seen()) {
        turn = seed == seed_at_start && shift_for(&planned) >= 0 ? planned : choose_turn(seed);
        shift_replace(shift_for(&turn), started_at);
    } else {
        if (seed != seed_at_start || shift_for(&planned) < shift_current()) {
            turn = draw_turn(&seed);
            turn.boundary = BOUNDARY_SECOND;
            turn.moment = earliest_for(&turn, real_wall_clock() + shift_current()) + 1;
        }
        const Nanoseconds shift = shift_for(&turn);
        if (shift > shift_current())
            shift_change(shift);
    }
}

void wall_clock_begin(uint64_t seed)
{
    if (started_at == 0)
        shift_note_seen(); /* or so it must be assumed */
    if (!place_hooks())
        return;
    const char *scale = getenv(VARIABLE_CLOCK_JITTER);
    is_turning = scale == NULL && getenv(VARIABLE_CLOCK_AT) == NULL;
    if (is_turning)
        (moves_wall_clock() ? approach_wall_turn : approach_monotonic_turn)(seed);
    jitter_begin(seed, scale != NULL ? (unsigned char)strtoul(scale, NULL, 10) : is_turning && turn.jitters);
    close_readings = readings[false] = readings[true] = 0;
    attempt_began = real_clock(CLOCK_MONOTONIC);
    is_in_attempt = true;
}

/* gmtime_r() would load the time zone. */
static void add_universal_time(Text *text, time_t moment)
{
    int64_t days = moment / 86400;
    int year = 1970;
    int month = 0;
    for (;;) {
        static const int lengths[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
        const int length = lengths[month] + (month == 1 && __isleap(year));
        if (days < length)
            break;
        days -= length;
        month = (month + 1) % 12;
        year += month == 0;
    }
    const int second = (int)(moment % 86400);
    text_printf(text, "%d-%02d-%02d %02d:%02d:%02d UTC", year, month + 1, (int)days + 1, second / 3600,
                second / 60 % 60, second % 60);
}

void wall_clock_describe(Text *text)
{
    if (hook_state != HOOKED) {
        text_add(text, "the real clock, as it cannot be shifted in this program");
    } else if (is_turning && turn.kind == TURNS_MONOTONIC_CLOCK) {
        text_printf(text, "the monotonic clock %" PRId64 " ms before a whole second",
                    turn.lead / MILLISECOND);
    } else if (is_turning) {
        text_printf(text, "the clock %" PRId64 " ms before the %s boundary at ", turn.lead / MILLISECOND,
                    boundary_name(turn.boundary));
        add_universal_time(text, turn.moment);
    } else {
        text_add(text, "the clock at ");
        add_universal_time(text, (time_t)((real_wall_clock() + shift_current()) / SECOND));
    }
    if (jitter_scale() > 0)
        text_printf(text, ", with readings delayed by up to %u ms", 2 * jitter_scale());
}

void wall_clock_end(void)
{
    is_in_attempt = false;
}
