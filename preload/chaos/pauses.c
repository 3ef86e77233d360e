#include "preload/chaos/pauses.h"

#include "preload/base/key.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/linux/thread_waits.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MICROSECOND INT64_C(1000)
#define GATE_PERIOD (500 * MICROSECOND)
#define WAKING_TIME (150 * MICROSECOND)

enum { REFILL_SLOWNESS = 5, EARLY_POINTS = 16, EARLY_ODDS = 4 };

typedef struct Choices {
    uint64_t current_seed; /* the attempt that the rest belongs to */
    uint64_t random;
    uint64_t points;
    bool outlasts_sleeps;
} Choices;

static _Thread_local Choices own __attribute__((tls_model("initial-exec")));

static _Atomic uint64_t current_seed; /* 0 while the mode is off */
static Nanoseconds longest_pause;
static bool starts_together;
/* Pauses draw on a store of time that refills slowly, so that a generous deadline is still met. */
static Nanoseconds full_store;
static _Atomic Nanoseconds store_is_full_at;
static _Atomic Nanoseconds paid_until; /* threads that pause together pay once */
static _Atomic Nanoseconds *sleeper_wakes_at;

static void choose_from(uint64_t seed)
{
    own = (Choices){.current_seed = current_seed, .random = seed};
    own.outlasts_sleeps = random_next(&own.random) % 2 == 0;
}

static uint64_t draw(void)
{
    if (own.current_seed != current_seed)
        choose_from(current_seed);
    return random_next(&own.random);
}

static Nanoseconds full_again_after(Nanoseconds now, Nanoseconds duration)
{
    const Nanoseconds before = store_is_full_at;
    return (before > now ? before : now) + duration * REFILL_SLOWNESS;
}

bool pause_is_allowed(Nanoseconds duration)
{
    const Nanoseconds now = clock_now();
    return full_again_after(now, duration) <= now + full_store * REFILL_SLOWNESS;
}

static bool can_afford(Nanoseconds now, Nanoseconds duration)
{
    if (!pause_is_allowed(duration))
        return false;
    store_is_full_at = full_again_after(now, duration);
    return true;
}

bool pause_pay_ahead(Nanoseconds duration)
{
    return can_afford(clock_now(), duration);
}

static Nanoseconds pay_since(Nanoseconds began)
{
    const Nanoseconds now = clock_now();
    const Nanoseconds paid = atomic_exchange(&paid_until, now);
    store_is_full_at = full_again_after(began, now - (paid > began ? paid : began));
    return now - began;
}

Holds *pauses_holds(void)
{
    return &session.shared->holds[client_channel_index()];
}

void pauses_allow(Nanoseconds store)
{
    full_store = store;
    store_is_full_at = 0;
    Holds *holds = pauses_holds();
    holds->threads = 0;
    holds->address = (uintptr_t)holds;
    for (Hold *hold = holds->held; hold < holds->held + MOST_HOLDS; hold++)
        hold->ticket = 0;
}

/* A signal ends it early, which does no harm. */
void pause_for(Nanoseconds duration)
{
    const int saved_errno = errno;
    const struct timespec length = clock_timespec(duration);
    syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, &length, NULL);
    errno = saved_errno;
}

Nanoseconds pause_stall(Nanoseconds length)
{
    const Nanoseconds began = clock_now();
    pause_for(length);
    return pay_since(began);
}

bool pause_would_be_empty(Nanoseconds longest)
{
    int cancel_state = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    const Waits waits = thread_waits_read(&(WaitQuestion){.process = getpid(), .asking_thread = gettid()});
    pthread_setcancelstate(cancel_state, NULL);
    return waits.all_wait && waits.shortest > longest;
}

Nanoseconds pause_hold(Nanoseconds longest)
{
    const Nanoseconds began = clock_now();
    Holds *holds = pauses_holds();
    uint32_t ticket = ++holds->tickets;
    Hold *hold = holds->held;
    for (uint32_t free = 0; !atomic_compare_exchange_strong(&hold->ticket, &free, ticket); free = 0) {
        if (++hold == holds->held + MOST_HOLDS)
            return pause_stall(MILLISECOND);
    }
    hold->length = longest;
    hold->ends = began + longest;
    shared_ring_doorbell(session.shared);
    for (Nanoseconds left = longest; left > 0 && hold->ticket == ticket; left = began + longest - clock_now())
        word_wait(&hold->ticket, ticket, left);
    atomic_compare_exchange_strong(&hold->ticket, &ticket, 0);
    return pay_since(began);
}

static void sleep_if_allowed(Nanoseconds duration)
{
    if (duration > 0 && can_afford(clock_now(), duration))
        pause_for(duration);
}

static void pause_now(void)
{
    sleep_if_allowed(longest_pause >> draw() % 6);
    const Nanoseconds sleep_left = *sleeper_wakes_at - clock_now();
    if (own.outlasts_sleeps && sleep_left > 0)
        sleep_if_allowed(sleep_left + MILLISECOND);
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
    if (pauses_are_on() && duration < PAUSE_BOUND)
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
    sleep_if_allowed(opening - WAKING_TIME - now);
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
    current_seed = random_next(&seed) | 1;
    choose_from(current_seed);
}

void pauses_describe(Text *text)
{
    text_printf(text, "thread pauses of up to %d ms%s", (int)(longest_pause / MILLISECOND),
                starts_together ? ", with threads starting together" : "");
}

void pauses_end(void)
{
    current_seed = 0;
}

bool pauses_are_on(void)
{
    return current_seed != 0;
}
