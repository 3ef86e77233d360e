/* Plays seeded scripts of outcomes through decide(), and through a model that follows the manual's wording.
 */
#include "tests/unit/policy_helpers.h"

#include "preload/contract/decision.h"

enum { LONGEST_SCRIPT = 8, ROUNDS = 200000 };

typedef struct Play {
    Settings settings;
    AttemptOutcome script[LONGEST_SCRIPT];
    uint64_t retries;
    uint64_t time_is_up_after; /* attempts */
} Play;

typedef struct Ending {
    Verdict verdict;
    uint64_t attempts;
} Ending;

static uint64_t below(uint64_t limit)
{
    static unsigned seed = 20260101;
    return (uint64_t)rand_r(&seed) % limit;
}

static Ending model_every(const Play *play)
{
    Ending ending = {VERDICT_SKIPPED, 0};
    for (uint64_t number = 1; number <= play->settings.attempts; number++) {
        if ((number - 1) % play->settings.shard_count + 1 != play->settings.shard)
            continue;
        const AttemptOutcome outcome = play->script[ending.attempts++];
        if (outcome == OUTCOME_FAILED || outcome == OUTCOME_FAILED_FOR_GOOD)
            ending.verdict = VERDICT_FAILED;
        else if (outcome == OUTCOME_PASSED && ending.verdict == VERDICT_SKIPPED)
            ending.verdict = VERDICT_PASSED;
        if (outcome == OUTCOME_FAILED_FOR_GOOD || ending.attempts == play->time_is_up_after ||
            (outcome == OUTCOME_FAILED && play->settings.until_failure))
            break;
    }
    return ending;
}

static Ending model_some(const Play *play)
{
    uint64_t needed = play->settings.min_passes;
    uint64_t may_be_wasted = play->settings.attempts - needed;
    uint64_t retries = play->retries;
    bool has_failed = false;
    for (uint64_t number = 1;; number++) {
        switch (play->script[number - 1]) {
        case OUTCOME_PASSED:
            if (--needed == 0)
                return (Ending){has_failed ? VERDICT_FLAKY : VERDICT_PASSED, number};
            continue;
        case OUTCOME_SKIPPED:
            if (!has_failed)
                return (Ending){VERDICT_SKIPPED, number};
            break;
        case OUTCOME_FAILED:
            has_failed = true;
            if (retries-- == 0)
                return (Ending){VERDICT_FAILED, number};
            break;
        case OUTCOME_FAILED_FOR_GOOD:
            return (Ending){VERDICT_FAILED, number};
        }
        if (may_be_wasted-- == 0)
            return (Ending){VERDICT_FAILED, number};
    }
}

static Ending run(const Play *play, Tally *tally)
{
    Budget budget = {.retries_left = play->retries};
    for (uint64_t index = 0; index < LONGEST_SCRIPT; index++) {
        const AttemptOutcome outcome = play->script[index];
        tally_add(tally, outcome);
        budget.time_is_up = index + 1 >= play->time_is_up_after;
        const Verdict verdict = decide(&play->settings, tally, outcome, budget);
        if (verdict != VERDICT_OPEN)
            return (Ending){verdict, tally_attempts(tally)};
        budget.retries_left -= outcome == OUTCOME_FAILED && play->settings.criteria == CRITERIA_SOME;
    }
    return (Ending){VERDICT_OPEN, 0};
}

static Play random_play(void)
{
    Play play = {.retries = below(2) ? UNLIMITED_RETRIES : below(4), .time_is_up_after = UINT64_MAX};
    Settings *settings = &play.settings;
    *settings =
        (Settings){.attempts = 1 + below(LONGEST_SCRIPT), .min_passes = 1, .shard = 1, .shard_count = 1};
    settings->flaky_fails = below(2);
    if (below(2)) {
        settings->min_passes += below(2) * below(settings->attempts);
    } else {
        settings->criteria = CRITERIA_EVERY;
        settings->until_failure = below(2);
        settings->shard_count += below(2) * below(settings->attempts);
        settings->shard += below(settings->shard_count);
        play.time_is_up_after = 1 + below(3 * (uint64_t)LONGEST_SCRIPT);
    }
    for (size_t i = 0; i < LONGEST_SCRIPT; i++)
        play.script[i] = below(3) == 0 ? (AttemptOutcome)below(4)
                         : below(2)    ? OUTCOME_PASSED
                                       : OUTCOME_FAILED;
    return play;
}

static void decisions_follow_the_model(UNUSED void **state)
{
    size_t seen[VERDICT_SKIPPED + 1] = {0};
    for (int round = 0; round < ROUNDS; round++) {
        const Play play = random_play();
        const Ending expected =
            play.settings.criteria == CRITERIA_EVERY ? model_every(&play) : model_some(&play);
        Tally tally = {0};
        const Ending actual = run(&play, &tally);
        if (actual.verdict != expected.verdict || actual.attempts != expected.attempts)
            fail_msg("round %d: %s after %d, but the model has %s after %d", round,
                     verdict_name(actual.verdict), (int)actual.attempts, verdict_name(expected.verdict),
                     (int)expected.attempts);

        const bool is_forgiven = play.settings.criteria == CRITERIA_SOME && !play.settings.flaky_fails &&
                                 tally.passes == play.settings.min_passes;
        assert_int_equal(verdict_is_red(&play.settings, actual.verdict), tally.failures > 0 && !is_forgiven);
        seen[actual.verdict]++;
    }
    for (Verdict verdict = VERDICT_PASSED; verdict <= VERDICT_SKIPPED; verdict++)
        assert_true(seen[verdict] > ROUNDS / 100);
}

static void shards_share_out_every_attempt_once(UNUSED void **state)
{
    for (int round = 0; round < 2000; round++) {
        Settings settings = {.attempts = 1 + below(40), .shard_count = 1 + below(50)};
        uint64_t taken = 0;
        for (settings.shard = 1; settings.shard <= settings.shard_count; settings.shard++) {
            const uint64_t share = shard_attempts(&settings);
            assert_true(share - settings.attempts / settings.shard_count <= 1);
            for (uint64_t index = 0; index < share; index++) {
                const uint64_t number = shard_attempt_number(&settings, index);
                assert_true(number >= 1 && number <= settings.attempts);
                assert_false(taken >> number & 1);
                taken |= UINT64_C(1) << number;
            }
        }
        assert_int_equal(__builtin_popcountll(taken), settings.attempts);
    }
}

static void delays_follow_the_model(UNUSED void **state)
{
    static const Nanoseconds times[] = {0, 1, 200 * MILLISECONDS, 60 * SECONDS, SECONDS * 8760 * 3600};
    int shortened = 0;
    for (int round = 0; round < 20000; round++) {
        const Settings settings = {
            .delay = times[below(5)], .max_delay = times[below(5)], .backoff = (Backoff)below(3)};
        const uint64_t retry = below(10) == 0 ? MOST_ATTEMPTS : 1 + below(70);
        const uint64_t doublings = settings.backoff == BACKOFF_FIXED ? 0 : retry > 64 ? 63 : retry - 1;
        const long double grown = (long double)settings.delay * (UINT64_C(1) << doublings);
        const Nanoseconds full = grown < settings.max_delay ? (Nanoseconds)grown : settings.max_delay;

        const Nanoseconds delay = retry_delay(&settings, retry, below(INT32_MAX) << 33 | below(INT32_MAX));
        assert_true(delay >= (settings.backoff == BACKOFF_JITTER ? full / 2 : full) && delay <= full);
        shortened += delay < full;
    }
    assert_true(shortened > 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(decisions_follow_the_model),
        cmocka_unit_test(shards_share_out_every_attempt_once),
        cmocka_unit_test(delays_follow_the_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
