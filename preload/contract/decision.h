/* What comes after an attempt. Pure functions: the same arguments always give the same answer. */
#ifndef REPEAT_CONTRACT_DECISION_H
#define REPEAT_CONTRACT_DECISION_H

#include "preload/contract/settings/settings.h"

typedef enum AttemptOutcome {
    OUTCOME_PASSED,
    OUTCOME_SKIPPED, /* nothing failed, and every test skipped itself */
    OUTCOME_FAILED,
    OUTCOME_FAILED_FOR_GOOD, /* with a failure that earns no retry */
} AttemptOutcome;

typedef enum Verdict { VERDICT_OPEN, VERDICT_PASSED, VERDICT_FLAKY, VERDICT_FAILED, VERDICT_SKIPPED } Verdict;

/* The attempts of one unit that have ended. */
typedef struct Tally {
    uint64_t passes;
    uint64_t skips;
    uint64_t failures;
    bool failed_for_good;
} Tally;

typedef struct Budget {
    uint64_t retries_left; /* of MAX_RETRIES, which limits attempts that follow a failed one under SOME */
    bool time_is_up;       /* DURATION has passed */
} Budget;

void tally_add(Tally *tally, AttemptOutcome outcome);
uint64_t tally_attempts(const Tally *tally);

/* VERDICT_OPEN asks for another attempt. `tally` already counts `last`. */
Verdict decide(const Settings *settings, const Tally *tally, AttemptOutcome last, Budget budget);

/* Whether a unit with this verdict fails the run. */
bool verdict_is_red(const Settings *settings, Verdict verdict);
const char *verdict_name(Verdict verdict);

/* How many attempts fall to this shard, and the overall number of its attempt `index` (from 0). */
uint64_t shard_attempts(const Settings *settings);
uint64_t shard_attempt_number(const Settings *settings, uint64_t index);

/* The wait before retry number `retry` (from 1). `random` feeds the jitter. */
Nanoseconds retry_delay(const Settings *settings, uint64_t retry, uint64_t random);

/* Attempt 1 under this seed makes the choices of attempt `attempt` under `seed`. */
static inline uint64_t attempt_seed(uint64_t seed, uint64_t attempt)
{
    return seed + (attempt - 1) * UINT64_C(0xD1B54A32D192ED03);
}

#endif
