#include "preload/chaos/pauses.h"

#include "preload/base/key.h"

#include <errno.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MICROSECOND INT64_C(1000)
/* Pauses draw on a budget of time that refills slowly, so that a generous deadline is still met. */
#define FULL_STORE (200 * MILLISECOND)
#define GATE_PERIOD (500 * MICROSECOND)
#define WAKING_TIME (150 * MICROSECOND)

enum { REFILL_SLOWNESS = 5, EARLY_POINTS = 16, EARLY_ODDS = 4 };

typedef struct Choices {
    uint64_t attempt_seed; /* the attempt that the rest belongs to */
    uint64_t random;
    uint64_t points;
    bool outlasts_sleeps;
} Choices;

static _Thread_local Choices own __attribute__((tls_model("initial-exec")));

static _Atomic uint64_t attempt_seed; /* 0 while the mode is off */
static Nanoseconds longest_pause;
static bool starts_together;
static _Atomic Nanoseconds store_is_full_at;
static _Atomic Nanoseconds *sleeper_wakes_at;

static void choose_from(uint64_t seed)
{
    own = (Choices){.attempt_seed = attempt_seed, .random = seed};
    own.outlasts_sleeps = random_next(&own.random) % 2 == 0;
}

static uint64_t draw(void)
{
    if (own.attempt_seed != attempt_seed)
        choose_from(attempt_seed);
    return random_next(&own.random);
}

static bool can_afford(Nanoseconds now, Nanoseconds duration)
{
    const Nanoseconds before = store_is_full_at;
    const Nanoseconds after = (before > now ? before : now) + duration * REFILL_SLOWNESS;
    if (after > now + FULL_STORE * REFILL_SLOWNESS)
        return false;
    store_is_full_at = after;
    return true;
}

/* A signal ends it early, which does no harm. */
void pause_for(Nanoseconds duration)
{
    const int saved_errno = errno;
    const struct timespec length = clock_timespec(duration);
    syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, &length, NULL);
    errno = saved_errno;
}

static void hold(Nanoseconds duration)
{
    if (duration > 0 && can_afford(clock_now(), duration))
        pause_for(duration);
}

static void pause_now(void)
{
    hold(longest_pause >> draw() % 6);
    const Nanoseconds sleep_left = *sleeper_wakes_at - clock_now();
    if (own.outlasts_sleeps && sleep_left > 0)
        hold(sleep_left + MILLISECOND);
}

void pause_perhaps(void)
{
    if (!pauses_are_on())
        return;
    /* The pauses get rarer, so that a million locks cost a few dozen pauses. */
    const uint64_t chance = draw();
    if (chance % (EARLY_ODDS * (EARLY_POINTS + own.points++)) < EARLY_POINTS)
        pause_now();
}

void pauses_note_sleep(Nanoseconds duration)
{
    if (pauses_are_on() && duration < FULL_STORE)
        *sleeper_wakes_at = clock_now() + duration;
}

uint64_t pauses_seed_child(void)
{
    const uint64_t seed = draw();
    own.points = 0;
    return seed;
}

/* A short thread is often done before the next one is made, which hides the races between them. */
static void wait_at_gate(void)
{
    const Nanoseconds now = clock_now();
    const Nanoseconds opening = (now / GATE_PERIOD + 2) * GATE_PERIOD;
    if (!can_afford(now, WAKING_TIME))
        return;
    hold(opening - WAKING_TIME - now);
    for (Nanoseconds time = clock_now(); time < opening && time >= opening - WAKING_TIME;)
        time = clock_now();
}

static bool child_goes_first(uint64_t seed)
{
    return seed % 2 == 0;
}

void pause_as_child(uint64_t seed)
{
    if (!pauses_are_on())
        return;
    choose_from(seed);
    if (starts_together)
        wait_at_gate();
    else if (!child_goes_first(seed))
        pause_now();
}

void pause_as_parent(uint64_t seed)
{
    if (pauses_are_on() && !starts_together && child_goes_first(seed))
        pause_now();
}

void pauses_begin(uint64_t seed)
{
    /* A new page each time, as parallel attempts must not share the one that their snapshot had. */
    void *page = mmap((void *)sleeper_wakes_at, sizeof *sleeper_wakes_at, PROT_READ | PROT_WRITE,
                      MAP_SHARED | MAP_ANONYMOUS | (sleeper_wakes_at != NULL ? MAP_FIXED : 0), -1, 0);
    if (page == MAP_FAILED)
        return;
    pages_claim(page);
    sleeper_wakes_at = page;
    longest_pause = MILLISECOND << 2 * (random_next(&seed) % 3);
    starts_together = random_next(&seed) % 4 == 0;
    store_is_full_at = 0;
    attempt_seed = random_next(&seed) | 1;
    choose_from(attempt_seed);
}

void pauses_describe(Text *text)
{
    text_printf(text, "thread pauses of up to %d ms%s", (int)(longest_pause / MILLISECOND),
                starts_together ? ", with threads starting together" : "");
}

void pauses_end(void)
{
    attempt_seed = 0;
}

bool pauses_are_on(void)
{
    return attempt_seed != 0;
}
