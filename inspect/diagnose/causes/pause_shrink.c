#include "inspect/diagnose/causes/pause_shrink.h"

/* After this, a slow test's comparison settles for less than high confidence. */
#define CONFIRMING_TIME (10 * SECOND)
#define SLOW_RUN SECOND

enum {
    LAST_PAUSES_TRIED = 2,
    STEADY_RUNS = 3,
    MOST_ROUNDS = 40,
    WIDER_PASSES = 2,
    MOST_PARTS = 8,
    RUNS_TO_CONFIRM = 16
};

static const double clear_chance = 0.001;
static const double fair_chance = 0.02;
static const double last_chance = 0.11; /* three failures against three passes */

/* The more often the test fails by itself, the less one failure says. */
static unsigned telling_runs(const PauseTrial *trial)
{
    const double share = share_of(trial->study->of[ALONE].count, FAILED);
    return share == 0 ? 1 : share < 0.3 ? 2 : share < 0.6 ? 3 : 5;
}

static bool fail_in_a_row(const PauseTrial *trial, PauseRules rules, unsigned runs)
{
    const Conditions conditions = pause_conditions(trial, rules);
    for (unsigned run = 0; run < runs; run++) {
        if (!pause_run(trial, conditions, LOG_PAUSES, NULL).has_sought_failure)
            return false;
    }
    return true;
}

static bool fail(const PauseTrial *trial, PauseRules rules)
{
    return fail_in_a_row(trial, rules, telling_runs(trial));
}

static PauseRules joined(const PauseTrial *trial, PauseRules first, const PauseRule *more, size_t count)
{
    PauseRules all = {0};
    for (size_t i = 0; i < first.count + count; i++)
        vector_add_in(&trial->study->runner->arena, &all,
                      i < first.count ? first.items[i] : more[i - first.count]);
    return all;
}

static PauseRules with_length(const PauseTrial *trial, PauseRules rules, Nanoseconds length)
{
    const PauseRules copy = joined(trial, rules, NULL, 0);
    VECTOR_EACH (rule, &copy)
        rule->length = length;
    return copy;
}

/* Together they stay within the bound, unless the search itself went beyond it. */
static PauseRules at_full_length(const PauseTrial *trial, PauseRules rules)
{
    const Nanoseconds own = rules.items[0].length;
    /* A longer stall may miss other deadlines first. */
    if (own > PAUSE_BOUND || (rules.count == 1 && rules.items[0].is_stall))
        return with_length(trial, rules, own);
    Nanoseconds passes = 0;
    VECTOR_EACH (rule, &rules)
        passes += trial->is_known_to_fail ? 1 : rule->last_pass - rule->first_pass + 1;
    return with_length(trial, rules, PAUSE_BOUND / (passes > 0 ? passes : 1) / MILLISECOND * MILLISECOND);
}

static PauseRules part_of(PauseRules rules, size_t part, size_t parts)
{
    const size_t start = rules.count * part / parts;
    return (PauseRules){.items = rules.items + start, .count = rules.count * (part + 1) / parts - start};
}

static PauseRules without_part(const PauseTrial *trial, PauseRules rules, size_t part, size_t parts)
{
    const PauseRules gap = part_of(rules, part, parts);
    const size_t start = (size_t)(gap.items - rules.items);
    return joined(trial, (PauseRules){.items = rules.items, .count = start}, gap.items + gap.count,
                  rules.count - start - gap.count);
}

/* Delta debugging. Only a failure counts as progress, so a run that passes by luck costs time and nothing
 * else. */
static PauseRules reduced(const PauseTrial *trial, PauseRules rules)
{
    const Runner *runner = trial->study->runner;
    size_t parts = 2;
    for (size_t part = 0; rules.count > 1 && runner_time_left(runner) > RUNS_TO_CONFIRM * runner->pace;) {
        const PauseRules fewer = without_part(trial, rules, part, parts);
        if (fail(trial, fewer)) {
            rules = fewer;
            parts = parts > 2 ? parts - 1 : 2;
            part = part < parts && parts > 2 ? part : 0;
        } else if (++part == parts) {
            if (parts >= MOST_PARTS || parts >= rules.count)
                break;
            parts = 2 * parts < rules.count ? 2 * parts : rules.count;
            part = 0;
        }
    }
    return rules;
}

/* Those of the lead's rules that make it fail again, and delay no thread unfairly; or none. */
static PauseRules failing_again(const PauseTrial *trial, const Lead *lead)
{
    const size_t wanted = trial->is_known_to_fail ? 1 : (size_t)(lead->delay / FAIR_DELAY) + 1;
    const size_t parts = wanted < lead->rules.count ? wanted : lead->rules.count;
    for (size_t left = parts; left > 0; left--) {
        if (fail(trial, part_of(lead->rules, left - 1, parts)))
            return part_of(lead->rules, left - 1, parts);
    }
    /* A failure that never comes by itself is worth a second try. */
    return wanted == 1 && !trial->is_known_to_fail && fail(trial, lead->rules) ? lead->rules
                                                                               : (PauseRules){0};
}

/* Threads that run the same code often need only one place, where they all wait. */
static PauseRules simplified(const PauseTrial *trial, PauseRules rules)
{
    for (size_t left = rules.count > 1 ? rules.count : 0; left > 0; left--) {
        const PauseRules one =
            at_full_length(trial, (PauseRules){.items = rules.items + left - 1, .count = 1});
        if (one.items[0].thread != OWN_THREAD)
            one.items[0].thread = ANY_OTHER_THREAD;
        if (fail_in_a_row(trial, one, telling_runs(trial) + 1))
            return one;
    }
    return rules;
}

PauseRules pauses_shrink(const PauseTrial *trial, const Lead *lead)
{
    trial->study->runner->activity = "looking for the pauses that decide";
    const PauseRules made = lead->pauses;
    /* Where it often fails by itself, most leads are luck, and this is the quickest way to tell. */
    const bool is_noisy = telling_runs(trial) > 2;
    if (is_noisy && !fail(trial, lead->rules))
        return (PauseRules){0};
    /* Most often the test failed while a thread was held up. */
    for (size_t back = 1; back <= LAST_PAUSES_TRIED && back <= made.count; back++) {
        const PauseRules one =
            at_full_length(trial, (PauseRules){.items = made.items + made.count - back, .count = 1});
        if (fail(trial, one))
            return one;
    }
    if (made.count == 1 && trial->is_known_to_fail)
        return (PauseRules){0};
    const PauseRules needed = reduced(trial, is_noisy ? lead->rules : failing_again(trial, lead));
    if (needed.count == 0)
        return needed;
    if (needed.count > MOST_DECIDING_PAUSES) {
        /* Short pauses may have added up to what one long one does. */
        const PauseRules one =
            at_full_length(trial, (PauseRules){.items = needed.items + needed.count / 2, .count = 1});
        return fail(trial, one) ? one : needed;
    }
    const PauseRules full = at_full_length(trial, needed);
    return simplified(trial,
                      full.items[0].length == needed.items[0].length || fail(trial, full) ? full : needed);
}

/* Which thread of a pool gets the work, and in which turn of a loop, may differ from run to run. */
static PauseRules widened(const PauseTrial *trial, PauseRules rules, bool in_threads, bool in_passes)
{
    const PauseRules copy = joined(trial, rules, NULL, 0);
    VECTOR_EACH (rule, &copy) {
        if (in_threads && rule->thread != OWN_THREAD)
            rule->thread = ANY_OTHER_THREAD;
        if (!in_passes)
            continue;
        rule->first_pass = (uint16_t)(rule->first_pass > WIDER_PASSES ? rule->first_pass - WIDER_PASSES : 1);
        rule->last_pass = (uint16_t)(rule->last_pass + WIDER_PASSES);
        rule->length /= trial->is_known_to_fail ? 1 : 2 * WIDER_PASSES + 1;
    }
    return copy;
}

/* A hold ends too soon if the others wait for something that /proc does not show, such as a timer's
 * descriptor. */
static PauseRules as_stalls(const PauseTrial *trial, PauseRules rules)
{
    const PauseRules copy = joined(trial, rules, NULL, 0);
    VECTOR_EACH (rule, &copy)
        rule->is_stall = true;
    return copy;
}

static bool compare(const PauseTrial *trial, PauseRules rules, bool allows_passes)
{
    const Study *study = trial->study;
    /* The breakpoints stay, since a signal also changes what is left on the stack. */
    Experiment *control =
        study_design(study, WITHOUT_SUSPECT, rules.count > 1 ? "without those pauses" : "without that pause",
                     pause_conditions(trial, with_length(trial, rules, 0)));
    Experiment *paused =
        study_design(study, PAUSE_AT_THE_PLACE, rules.count > 1 ? "with the pauses that decide" : NULL,
                     pause_conditions(trial, rules));
    paused->requirement = ANY_DIFFERENCE;
    const Nanoseconds began = clock_now();
    double enough = clear_chance;
    for (unsigned round = 0; round < MOST_ROUNDS && experiment_chance(paused) >= enough; round++) {
        const Outcome outcome = experiment_run(study->runner, paused);
        const uint64_t passes = paused->count.runs - paused->count.failures;
        if (allows_passes ? passes > paused->count.failures + STEADY_RUNS : passes > 0)
            break;
        if (outcome == NOT_RUN || experiment_run(study->runner, control) == NOT_RUN) {
            enough = last_chance;
            break;
        }
        paused->control = control->count;
        enough = clock_now() - began > CONFIRMING_TIME ? fair_chance : clear_chance;
    }
    if (experiment_chance(paused) < enough && outcome_gained(paused) == FAILED &&
        (trial->sought.result == NULL || symptoms_agree(&trial->sought, &paused->symptom)))
        return true;
    paused->count = paused->control = control->count = (Count){0};
    return false;
}

bool pauses_confirm(const PauseTrial *trial, PauseRules *rules)
{
    const PauseRules choices[] = {*rules, widened(trial, *rules, true, false),
                                  widened(trial, *rules, true, true), as_stalls(trial, *rules)};
    const size_t count = rules->count <= MOST_DECIDING_PAUSES ? COUNT_OF(choices) : 0;
    for (size_t i = 0; i < count; i++) {
        if (compare(trial, choices[i], false)) {
            *rules = choices[i];
            return true;
        }
    }
    return compare(trial, *rules, true);
}

Nanoseconds pauses_sufficient_length(const PauseTrial *trial, PauseRules rules)
{
    static const Nanoseconds shorter[] = {COMMON_DELAY, EVERYDAY_DELAY, MILLISECOND};
    Nanoseconds sufficient = rules.items[0].length;
    const Nanoseconds began = clock_now();
    trial->study->runner->activity = "shortening the pause";
    for (size_t i = 0; i < COUNT_OF(shorter) && clock_now() - began < SLOW_RUN; i++) {
        if (shorter[i] >= sufficient)
            continue;
        if (!fail(trial, with_length(trial, rules, shorter[i])))
            break;
        sufficient = shorter[i];
    }
    return sufficient;
}
