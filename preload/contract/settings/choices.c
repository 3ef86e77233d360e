#include "preload/contract/settings/choices.h"

#include <sched.h>

enum { DEFAULT_ATTEMPTS = 3 };
static const Nanoseconds default_max_delay = 60 * (Nanoseconds)1000000000;

static uint64_t number_or(const Given *given, uint64_t otherwise)
{
    return given == NULL || given->is_other_word ? otherwise : given->number;
}

static const PatternList *patterns_of(const Given *given)
{
    return given == NULL ? NULL : given->patterns;
}

static const char *text_of(const Given *given)
{
    return given == NULL || given->is_other_word ? NULL : given->text;
}

static uint64_t usable_processors(void)
{
    cpu_set_t processors;
    if (sched_getaffinity(0, sizeof processors, &processors) != 0)
        return MOST_JOBS; /* it fails only when there are more than the set can hold */
    const int count = CPU_COUNT(&processors);
    return count < MOST_JOBS ? (uint64_t)count : MOST_JOBS;
}

void choices_to_settings(const Choices *choices, Settings *settings)
{
    const Given *const *of = choices->of;
    const Nanoseconds duration = (Nanoseconds)number_or(of[SETTING_DURATION], 0);
    const bool until_failure =
        number_or(of[SETTING_UNTIL], duration > 0 && of[SETTING_CRITERIA] == NULL) != 0;
    const bool jobs_are_auto = of[SETTING_JOBS] != NULL && of[SETTING_JOBS]->is_other_word;
    const bool is_sharded = number_or(of[SETTING_SHARD], 0) != 0;
    const Criteria criteria =
        until_failure ? CRITERIA_EVERY : (Criteria)number_or(of[SETTING_CRITERIA], CRITERIA_SOME);
    *settings = (Settings){
        .attempts = number_or(of[SETTING_ATTEMPTS], duration > 0 ? MOST_ATTEMPTS : DEFAULT_ATTEMPTS),
        .criteria = criteria,
        .until_failure = until_failure,
        .min_passes = number_or(of[SETTING_MIN_PASSES], 1),
        .scope = (Scope)number_or(of[SETTING_SCOPE], SCOPE_SUITE),
        .serial = number_or(of[SETTING_SERIAL], 0) != 0,
        .match = patterns_of(of[SETTING_MATCH]),
        .exclude = patterns_of(of[SETTING_EXCLUDE]),
        .only = patterns_of(of[SETTING_ONLY]),
        .skip_fixtures = patterns_of(of[SETTING_SKIP_FIXTURES]),
        .isolation = (Isolation)number_or(of[SETTING_ISOLATION], ISOLATION_FORK),
        .timeout = (Nanoseconds)number_or(of[SETTING_TIMEOUT], 0),
        .delay = (Nanoseconds)number_or(of[SETTING_DELAY], 0),
        .backoff = (Backoff)number_or(of[SETTING_BACKOFF], BACKOFF_FIXED),
        .max_delay = (Nanoseconds)number_or(of[SETTING_MAX_DELAY], (uint64_t)default_max_delay),
        .retry_on = (unsigned)number_or(of[SETTING_RETRY_ON], DEFAULT_FAILURE_KINDS) << RESULT_FAILURE,
        .retry_message = text_of(of[SETTING_RETRY_MESSAGE]),
        .max_retries = number_or(of[SETTING_MAX_RETRIES], UNLIMITED_RETRIES),
        .flaky_fails = number_or(of[SETTING_FLAKY], 0) != 0,
        .report_dir = text_of(of[SETTING_REPORT_DIR]),
        .verbose = number_or(of[SETTING_VERBOSE], 0) != 0,
        .duration = duration,
        .jobs = jobs_are_auto ? usable_processors() : number_or(of[SETTING_JOBS], 1),
        .shuffle = number_or(of[SETTING_SHUFFLE], 0) != 0,
        .chaos = (unsigned)number_or(of[SETTING_CHAOS], 0),
        .has_seed = of[SETTING_SEED] != NULL && !of[SETTING_SEED]->is_other_word,
        .seed = number_or(of[SETTING_SEED], 0),
        .shard = is_sharded ? of[SETTING_SHARD]->number : 1,
        .shard_count = is_sharded ? of[SETTING_SHARD]->shard_count : 1,
        .cleanup = text_of(of[SETTING_CLEANUP]),
        .revision = text_of(of[SETTING_REVISION]),
        .repeats_unhooked = number_or(of[SETTING_UNHOOKED], 0) != 0,
        .rolls_back_files = number_or(of[SETTING_ROLLBACK], criteria == CRITERIA_SOME) != 0,
        .sandbox = number_or(of[SETTING_SANDBOX], 0) != 0,
        .quarantine = (Quarantine)number_or(of[SETTING_QUARANTINE], QUARANTINE_NONE),
        .jobs_are_auto = jobs_are_auto,
        .reason = text_of(of[SETTING_REASON]),
    };
}
