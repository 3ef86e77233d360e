#include "preload/contract/decision.h"

void tally_add(Tally *tally, AttemptOutcome outcome)
{
    if (outcome == OUTCOME_PASSED)
        tally->passes++;
    else if (outcome == OUTCOME_SKIPPED)
        tally->skips++;
    else
        tally->failures++;
    if (outcome == OUTCOME_FAILED_FOR_GOOD)
        tally->failed_for_good = true;
}

uint64_t tally_attempts(const Tally *tally)
{
    return tally->passes + tally->skips + tally->failures;
}

static Verdict decide_every(const Settings *settings, const Tally *tally, Budget budget)
{
    const bool stops_early = settings->until_failure && tally->failures > 0;
    if (!stops_early && !budget.time_is_up && tally_attempts(tally) < shard_attempts(settings))
        return VERDICT_OPEN;
    if (tally->failures > 0)
        return VERDICT_FAILED;
    return tally->passes > 0 ? VERDICT_PASSED : VERDICT_SKIPPED;
}

static Verdict decide_some(const Settings *settings, const Tally *tally, AttemptOutcome last, Budget budget)
{
    if (tally->passes >= settings->min_passes)
        return tally->failures > 0 ? VERDICT_FLAKY : VERDICT_PASSED;
    if (last == OUTCOME_SKIPPED && tally->failures == 0)
        return VERDICT_SKIPPED;
    const uint64_t ran = tally_attempts(tally);
    const uint64_t left = ran < settings->attempts ? settings->attempts - ran : 0;
    if (tally->passes + left < settings->min_passes)
        return VERDICT_FAILED;
    return last == OUTCOME_FAILED && budget.retries_left == 0 ? VERDICT_FAILED : VERDICT_OPEN;
}

Verdict decide(const Settings *settings, const Tally *tally, AttemptOutcome last, Budget budget)
{
    if (tally->failed_for_good)
        return VERDICT_FAILED;
    if (settings->criteria == CRITERIA_EVERY)
        return decide_every(settings, tally, budget);
    return decide_some(settings, tally, last, budget);
}

bool verdict_is_red(const Settings *settings, Verdict verdict)
{
    return verdict == VERDICT_FAILED || (verdict == VERDICT_FLAKY && settings->flaky_fails);
}

const char *verdict_name(Verdict verdict)
{
    static const char names[][8] = {"open", "passed", "flaky", "failed", "skipped"};
    return names[verdict];
}

uint64_t shard_attempts(const Settings *settings)
{
    if (settings->shard > settings->attempts)
        return 0;
    return (settings->attempts - settings->shard) / settings->shard_count + 1;
}

uint64_t shard_attempt_number(const Settings *settings, uint64_t index)
{
    return settings->shard + index * settings->shard_count;
}

Nanoseconds retry_delay(const Settings *settings, uint64_t retry, uint64_t random)
{
    Nanoseconds delay = settings->delay;
    if (settings->backoff != BACKOFF_FIXED) {
        for (uint64_t i = 1; i < retry && delay > 0 && delay < settings->max_delay; i++)
            delay *= 2;
    }
    if (delay > settings->max_delay)
        delay = settings->max_delay;
    if (settings->backoff == BACKOFF_JITTER)
        delay -= (Nanoseconds)(random % (uint64_t)(delay / 2 + 1));
    return delay;
}
