#include "inspect/diagnose/causes/timing.h"

#include "inspect/diagnose/causes/pause_search.h"
#include "inspect/diagnose/causes/pause_shrink.h"
#include "inspect/diagnose/causes/pause_story.h"

#include <string.h>

static bool conclude_from_pauses(const PauseTrial *trial, const PauseSearch *search, PauseRules rules)
{
    const Study *study = trial->study;
    /* First, as the comparison may take all the time that is left. */
    PauseFinding finding = {.rules = rules, .seen = pause_story_watch(trial, rules)};
    if ((!trial->is_known_to_fail && longest_delay(finding.seen) > FAIR_DELAY) ||
        !pauses_confirm(trial, &finding.rules))
        return false;
    study_conclude_from(study, &study->of[PAUSE_AT_THE_PLACE], &study->of[WITHOUT_SUSPECT],
                        &designs[PAUSE_AT_THE_PLACE]);
    finding.sufficient = pauses_sufficient_length(trial, finding.rules);
    Diagnosis *diagnosis = study->diagnosis;
    pause_story_tell(study, &finding, pause_search_points(search));
    /* Most tests with a sleep or a deadline fail under some pause, so a long one may not be the user's flake.
     */
    if (!trial->is_known_to_fail &&
        (finding.sufficient > EVERYDAY_DELAY || rules.count > MOST_DECIDING_PAUSES)) {
        diagnosis->confidence =
            diagnosis->confidence < CONFIDENCE_MEDIUM ? diagnosis->confidence : CONFIDENCE_MEDIUM;
        diagnosis->explanation = arena_printf(
            &study->runner->arena, "%s It did not fail by itself here, so this takes a busy machine.",
            diagnosis->explanation);
    }
    return true;
}

static bool search_on(const PauseTrial *trial, PauseSearch *search)
{
    PauseRules fewest = {0}; /* of those that are too many to explain a failure well */
    Lead lead;
    while (!study_is_overdue(trial->study) && pause_search_step(search, trial, &lead)) {
        const PauseRules rules = lead.pauses.count > 0 ? pauses_shrink(trial, &lead) : (PauseRules){0};
        if (rules.count > MOST_DECIDING_PAUSES)
            fewest = fewest.count == 0 || rules.count < fewest.count ? rules : fewest;
        else if (rules.count > 0 && conclude_from_pauses(trial, search, rules))
            return true;
    }
    return fewest.count > 0 && conclude_from_pauses(trial, search, fewest);
}

static bool needs_two_processors(const Study *study, const Experiment *lead)
{
    Experiment *one = &study->of[ONE_PROCESSOR];
    if (lead == &study->of[MORE_PROCESSORS])
        return outcome_gained(lead) == PASSED;
    if (one->count.runs == 0 || !count_all_failed(one->count))
        return false;
    one->requirement = NEVER_PASSES;
    return lead == one || study_compare_one(study, ONE_PROCESSOR, QUICK_ROUNDS) != NULL;
}

bool timing_conclude(const Study *study, const Experiment *lead)
{
    static const Design two_processors = {
        .cause = CAUSE_TIMING,
        .explanation = "It needs two processors: it fails every time that its threads have to share one.",
        .remedy =
            "Let a thread block where it now spins or counts on another running at the same time. Otherwise "
            "skip the test where sched_getaffinity() gives fewer than two processors."};
    const bool is_of_processors = needs_two_processors(study, lead);
    if (is_of_processors && lead != &study->of[MORE_PROCESSORS])
        lead = &study->of[ONE_PROCESSOR];
    study_conclude_from(study, lead, &study->of[ALONE],
                        is_of_processors ? &two_processors : &designs[lead - study->of]);
    const Experiment *failing = study->diagnosis->failing;
    /* In these cases a pause at one place could not change the outcome, or would not explain it. */
    if (count_all_failed(study->of[ALONE].count) || (is_of_processors && failing->symptom.result != NULL &&
                                                     strcmp(failing->symptom.result, "timeout") == 0))
        return true;
    const PauseTrial trial = {study, failing->conditions, failing->symptom, .is_known_to_fail = true};
    search_on(&trial, pause_search_begin(&trial));
    return true;
}

bool timing_search(const Study *study)
{
    const Experiment *alone = &study->of[ALONE];
    if (count_all_failed(alone->count))
        return false;
    const PauseTrial trial = {study, .sought = alone->symptom, .is_known_to_fail = alone->count.failures > 0};
    Diagnosis *diagnosis = study->diagnosis;
    if (diagnosis->pause_search == NULL)
        diagnosis->pause_search = pause_search_begin(&trial);
    return search_on(&trial, diagnosis->pause_search);
}
