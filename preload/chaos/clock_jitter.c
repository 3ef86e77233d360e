#include "preload/chaos/clock_jitter.h"

#include "preload/base/key.h"
#include "preload/chaos/clock_shift.h"

#include <stdatomic.h>

#define MICROSECOND (MILLISECOND / 1000)
/* No further delay begins after this, so that a generous deadline is still met. */
#define MOST_DELAYED (20 * MILLISECOND)

enum { LONGEST_DELAY = 2000 /* microseconds */, EARLY_READINGS = 8 };

static uint64_t attempt_seed;
static atomic_uint scale_of_delays;
static atomic_uint readings;
static _Atomic Nanoseconds delayed;
static _Thread_local Nanoseconds last_shown[CLOCK_TAI + 1] __attribute__((tls_model("initial-exec")));

void jitter_begin(uint64_t seed, unsigned scale)
{
    attempt_seed = seed;
    readings = 0;
    delayed = 0;
    scale_of_delays = scale;
}

unsigned jitter_scale(void)
{
    return scale_of_delays;
}

void jitter_apply(clockid_t clock, struct timespec *now)
{
    const unsigned scale = scale_of_delays;
    if (scale == 0)
        return;
    const unsigned reading = ++readings;
    uint64_t random = key_mix(attempt_seed, reading);
    Nanoseconds *last = &last_shown[clock];
    Nanoseconds shown = nanoseconds_of(*now);
    /* The delays get rarer, so that a loop is not held up for long. */
    if (random_next(&random) % reading < EARLY_READINGS && delayed < MOST_DELAYED) {
        const Nanoseconds delay = (Nanoseconds)(1 + random_next(&random) % LONGEST_DELAY) * MICROSECOND;
        /* The seed decides the microseconds since the last reading, also if whole milliseconds must be added.
         */
        const Nanoseconds late = shown - (*last + delay * scale);
        shown += late <= 0 ? -late : MILLISECOND - late % MILLISECOND;
        delayed += delay;
        clock_wait_until(clock, shown);
        *now = clock_timespec(shown);
    }
    *last = shown;
}
