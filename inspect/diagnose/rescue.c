#include "inspect/diagnose/rescue.h"

#include "preload/contract/settings/setting_table.h"

enum { RESCUES_NEEDED = 4, MOST_MISSES = 1 };

#define SETTING(name, value)       \
    {                              \
        SETTING_PREFIX name, value \
    }

/* The cheapest first. */
static const Variable retries[][4] = {
    {SETTING("ATTEMPTS", "3")},
    {SETTING("ATTEMPTS", "3"), SETTING("ISOLATION", "exec")},
    {SETTING("ATTEMPTS", "3"), SETTING("ISOLATION", "exec"), SETTING("DELAY", "1s")},
};
static const Variable rollback[] = {SETTING("ROLLBACK", "files"), {NULL, NULL}};

static Experiment *design(const Study *study, Conditions conditions, const Variable *settings)
{
    for (; settings->name != NULL; settings++)
        conditions_set(&conditions, settings->name, settings->value);
    study->runner->activity = "trying settings for a retry";
    return study_design(study, WITH_RETRIES, NULL, conditions);
}

/* Counts only the runs whose first attempt has the outcome `first`. */
static bool ends_well(const Study *study, Experiment *trial, Outcome first, uint64_t most_runs)
{
    Count *count = &trial->count;
    for (; most_runs > 0 && count->failures <= MOST_MISSES && count->runs - count->failures < RESCUES_NEEDED;
         most_runs--) {
        const Observation seen = runner_run(study->runner, &trial->conditions);
        if (seen.first == first && seen.count.runs > 1)
            count_add(count, seen.last);
        if (study_is_overdue(study))
            break;
    }
    /* Half as many rescues are enough when the failure is too rare to meet more often. */
    const uint64_t rescues = count->runs - count->failures;
    return rescues >= RESCUES_NEEDED || (count->failures == 0 && rescues >= RESCUES_NEEDED / 2);
}

static const Variable *find_for_repeats(const Study *study, const Experiment *failing)
{
    const Repetition repetition = failing->conditions.repetition;
    if (repetition != TWICE_FROM_A_SNAPSHOT && repetition != TWICE_AFTER_ONE_SETUP)
        return NULL;
    return ends_well(study, design(study, failing->conditions, rollback), PASSED, QUICK_ROUNDS) ? rollback
                                                                                                : NULL;
}

static const Variable *find_for_retries(const Study *study, const Experiment *failing)
{
    Conditions conditions = failing->failing_conditions;
    conditions.repetition = RETRIED;
    /* A real delay or clock boundary would hit only the first attempt, so only that one is disturbed. A fixed
     * start time needs no such care, because the clock runs on. */
    if (conditions.chaos != NULL && conditions.clock_at == 0)
        conditions_set(&conditions, VARIABLE_FIRST_ATTEMPT_ONLY, "1");
    const uint64_t most_runs = 2 * runs_to_see(share_of(failing->count, FAILED)) + QUICK_ROUNDS;
    /* A replaced seed is new in each attempt, which a real one from the clock is only after a delay. */
    const bool needs_delay =
        study->diagnosis->cause == CAUSE_RANDOM && (study->traits & SIGN_SEEDS_FROM_SECONDS) != 0;
    for (size_t i = needs_delay ? COUNT_OF(retries) - 1 : 0; i < COUNT_OF(retries); i++) {
        Experiment *trial = design(study, conditions, retries[i]);
        if (ends_well(study, trial, FAILED, most_runs))
            return retries[i];
        if (trial->count.runs == 0 || study_is_overdue(study))
            break;
    }
    return NULL;
}

static const Variable *find_settings(const Study *study)
{
    const Experiment *alone = &study->of[ALONE];
    const Experiment *failing = study->diagnosis->failing;
    switch (study->diagnosis->cause) {
    case CAUSE_NOT_REPEATABLE:
        return study->of[AFTER_A_FAILURE].count.runs > 0 ? find_for_retries(study, alone)
                                                         : find_for_repeats(study, failing);
    case CAUSE_MEMORY:
        /* What chaos wrote into unused memory says nothing about what a retry would find there. */
        return count_is_mixed(alone->count) ? find_for_retries(study, alone) : NULL;
    case CAUSE_CLOCK:
        return failing->conditions.clock_at == 0 ? find_for_retries(study, failing) : NULL;
    case CAUSE_TIMING:
        return failing->conditions.processors == PROCESSORS_AS_GIVEN && !count_all_failed(alone->count)
                   ? find_for_retries(study, failing)
                   : NULL;
    case CAUSE_RANDOM:
    case CAUSE_UNKNOWN:
        return find_for_retries(study, failing);
    default:
        return NULL;
    }
}

void rescue_find(const Study *study)
{
    study->diagnosis->retry_settings = study->diagnosis->failing != NULL ? find_settings(study) : NULL;
    if (study->diagnosis->retry_settings == NULL)
        study->of[WITH_RETRIES].count = (Count){0};
}
