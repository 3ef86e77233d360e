#include "inspect/diagnose/causes/order.h"

#include "preload/base/key.h"
#include <string.h>

typedef struct Bisection {
    Runner *runner;
    Conditions conditions; /* its other_tests is rewritten for each question */
    Outcome outcome;
    uint64_t tries;
    TestList suspects;
    const char *found[MOST_CULPRITS]; /* latest first */
    size_t found_count;
} Bisection;

static bool shows_outcome_as_set(Bisection *bisection)
{
    for (uint64_t i = 0; i < bisection->tries; i++) {
        if (!bisection->conditions.fixes_seed)
            bisection->conditions.seed = random_next(&bisection->runner->random) >> 32;
        if (runner_run(bisection->runner, &bisection->conditions).last == bisection->outcome)
            return true;
    }
    return false;
}

/* With the first `suspect_count` suspects and those found so far, but for `left_out`. */
static bool shows_outcome(Bisection *bisection, size_t suspect_count, const char *left_out)
{
    TestList *other_tests = &bisection->conditions.other_tests;
    memcpy(other_tests->items, bisection->suspects.items, suspect_count * sizeof *other_tests->items);
    other_tests->count = suspect_count;
    for (size_t i = 0; i < bisection->found_count; i++) {
        if (bisection->found[i] != left_out)
            other_tests->items[other_tests->count++] = bisection->found[i];
    }
    return shows_outcome_as_set(bisection);
}

/* The tests that were found before it may only have kept others from hiding what it does. */
static bool newest_is_enough(Bisection *bisection)
{
    const char *newest = bisection->found[bisection->found_count - 1];
    bisection->conditions.other_tests.items[0] = newest;
    bisection->conditions.other_tests.count = 1;
    if (!shows_outcome_as_set(bisection))
        return false;
    bisection->found[0] = newest;
    bisection->found_count = 1;
    return true;
}

/* Finds the shortest prefix of the suspects that shows the outcome. Its last test is a culprit. */
static void find_latest(Bisection *bisection)
{
    size_t too_few = 0;
    size_t enough = bisection->suspects.count;
    while (enough - too_few > 1) {
        const size_t middle = too_few + (enough - too_few) / 2;
        *(shows_outcome(bisection, middle, NULL) ? &enough : &too_few) = middle;
    }
    bisection->found[bisection->found_count++] = bisection->suspects.items[enough - 1];
    bisection->suspects.count = enough - 1;
}

/* A test can be needed only to undo what another did, which has since been left out. */
static void drop_unneeded(Bisection *bisection)
{
    for (size_t i = 0; i + 1 < bisection->found_count;) {
        if (shows_outcome(bisection, 0, bisection->found[i]))
            memmove(&bisection->found[i], &bisection->found[i + 1],
                    (--bisection->found_count - i) * sizeof *bisection->found);
        else
            i++;
    }
}

/*
 * The fewest of the other_tests in `conditions` with which `outcome` still comes up within `tries` runs, in
 * their order. Each costs about log2(other_tests) sets of runs. Empty when it takes more than MOST_CULPRITS.
 */
static TestList culprits_find(Runner *runner, const Conditions *conditions, Outcome outcome, uint64_t tries)
{
    Bisection bisection = {runner, *conditions, outcome, tries, conditions->other_tests, {0}, 0};
    bisection.conditions.other_tests.items =
        arena_alloc(&runner->arena, bisection.suspects.count, sizeof(const char *));
    runner->activity = "bisecting the other tests";
    do {
        if (bisection.found_count == MOST_CULPRITS || runner->has_left_out_runs)
            return (TestList){0};
        find_latest(&bisection);
    } while (!newest_is_enough(&bisection) && bisection.suspects.count > 0 &&
             (bisection.found_count == 1 || !shows_outcome(&bisection, 0, NULL)));
    drop_unneeded(&bisection);
    TestList culprits = {0};
    for (size_t i = bisection.found_count; i-- > 0;)
        vector_add_in(&runner->arena, &culprits, bisection.found[i]);
    return culprits;
}

/* If two other tests must run before it in a given order, one shuffle in six does that. */
enum { FEWEST_SHUFFLES = 36 };
enum { FEW_SHUFFLES = 6, HEAP_SEEDS = 5, STEADY_RUNS = 4, MOST_PREFIXES = 64 };

/* The experiment that confirms them, or NULL when there are none or they do not bear it out. */
static const Experiment *prove(const Study *study, const Conditions *conditions, TestList culprits,
                               Outcome outcome, uint64_t tries)
{
    if (culprits.count == 0)
        return NULL;
    Experiment *proof = study_design(study, WITH_CULPRITS, NULL, *conditions);
    proof->conditions.other_tests = culprits;
    study_compare_one(study, WITH_CULPRITS, tries * QUICK_ROUNDS);
    return outcome_gained(proof) == outcome && confidence_in(proof) != CONFIDENCE_LOW ? proof : NULL;
}

static bool is_steady(const Study *study, const Conditions *conditions, Outcome outcome)
{
    for (int run = 0; run < STEADY_RUNS; run++) {
        if (runner_run(study->runner, conditions).last != outcome)
            return false;
    }
    return true;
}

/*
 * A test that reads what another has freed may fail only once that memory is used again, so whichever tests
 * use it would seem to be culprits too. Heap chaos overwrites it at once. This looks for a seed of that chaos
 * under which the test always fails after the others, and passes alone.
 */
static bool find_heap_seed(const Study *study, Conditions *conditions)
{
    Runner *runner = study->runner;
    conditions->chaos = "heap";
    if (conditions->shuffles)
        conditions_set(conditions, VARIABLE_RUNS_LAST, runner->target);
    for (int i = 0; i < HEAP_SEEDS; i++) {
        conditions->seed = random_next(&runner->random) >> 32;
        if (is_steady(study, conditions, FAILED) &&
            runner_run(runner, &(Conditions){.chaos = conditions->chaos, .seed = conditions->seed}).last ==
                PASSED)
            return true;
    }
    return false;
}

/* A failure that still comes by chance is none of the chaos's doing. */
static const Experiment *prove_for_certain(const Study *study, const Conditions *conditions,
                                           TestList culprits)
{
    const Experiment *proof = prove(study, conditions, culprits, FAILED, 1);
    return proof != NULL && count_all_failed(proof->count) ? proof : NULL;
}

static const Experiment *prove_one_that_frees(const Study *study, Conditions conditions, TestList suspects)
{
    for (size_t i = 0; i < suspects.count; i++) {
        conditions.other_tests = (TestList){.items = &suspects.items[i], .count = 1};
        if (find_heap_seed(study, &conditions))
            return prove_for_certain(study, &conditions, conditions.other_tests);
    }
    return NULL;
}

static const Experiment *prove_under_heap_chaos(const Study *study, Conditions conditions)
{
    conditions.fixes_seed = true;
    return find_heap_seed(study, &conditions)
               ? prove_for_certain(study, &conditions, culprits_find(study->runner, &conditions, FAILED, 1))
               : NULL;
}

/* Under one seed, the tests that are left keep their order. */
static const Experiment *name_culprits_in_known_order(const Study *study, const Experiment *lead)
{
    const Outcome outcome = outcome_gained(lead);
    uint64_t tries = runs_to_see(share_of(lead->count, outcome));
    const bool has_seed = conditions_use_seed(&lead->conditions);
    if (lead->conditions.runs_everything || (has_seed && outcome == PASSED && !lead->keeps_seed))
        return NULL;
    Conditions known = has_seed && outcome == FAILED ? lead->failing_conditions : lead->conditions;
    known.fixes_seed = true;
    const bool may_free = outcome == FAILED && known.chaos == NULL;
    /* The lead's other runs had other orders. */
    if (has_seed && tries > 1 && is_steady(study, &known, outcome))
        tries = 1;
    const Experiment *proof = may_free && tries > 1 ? prove_under_heap_chaos(study, known) : NULL;
    if (proof != NULL)
        return proof;
    const TestList culprits = culprits_find(study->runner, &known, outcome, tries);
    proof = may_free && culprits.count > 1 ? prove_one_that_frees(study, known, culprits) : NULL;
    if (proof == NULL)
        proof = prove(study, &known, culprits, outcome, tries);
    return proof == NULL && may_free && tries == 1 ? prove_under_heap_chaos(study, known) : proof;
}

static const Experiment *name_culprits(const Study *study, const Experiment *lead)
{
    const Experiment *proof = name_culprits_in_known_order(study, lead);
    if (proof != NULL || lead->conditions.runs_everything)
        return proof;
    /* An outcome that was seen in every run so far may still be absent from one run in ten. */
    const Outcome outcome = outcome_gained(lead);
    uint64_t tries = 4 * runs_to_see(share_of(lead->count, outcome));
    if (conditions_use_seed(&lead->conditions) && tries < FEWEST_SHUFFLES)
        tries = FEWEST_SHUFFLES;
    return prove(study, &lead->conditions, culprits_find(study->runner, &lead->conditions, outcome, tries),
                 outcome, tries);
}

static const char *why_no_culprits(const Study *study, const Experiment *lead)
{
    if (lead->conditions.runs_everything)
        return "Their IDs come to more than 1 MiB, which is too much to bisect. Narrow the run with the "
               "framework's own filters.";
    return study->runner->has_left_out_runs
               ? "The time ran out before they were found."
               : "No small group of them does it reliably, so look for something that runs out or piles up.";
}

static bool conclude(const Study *study, const Experiment *lead, const Experiment *proof)
{
    static const Design reliance = {
        .cause = CAUSE_NEEDS_EARLIER_TEST,
        .explanation = "It fails alone, and relies on what other tests leave behind.",
        .remedy = "Make what it needs in its own setup, or in that of its suite."};
    Diagnosis *diagnosis = study->diagnosis;
    const Experiment *decisive = proof != NULL ? proof : lead;
    study_conclude_from(study, decisive, &study->of[ALONE],
                        outcome_gained(decisive) == FAILED ? &designs[lead - study->of] : &reliance);
    if (proof != NULL) {
        diagnosis->culprits = proof->conditions.other_tests;
        if (proof->conditions.chaos != lead->conditions.chaos)
            diagnosis->explanation = arena_printf(&study->runner->arena,
                                                  "%s With only the culprit, it fails when freed memory is "
                                                  "overwritten, so look for data that the culprit frees.",
                                                  diagnosis->explanation);
    } else {
        diagnosis->confidence = CONFIDENCE_LOW;
        diagnosis->explanation = arena_printf(&study->runner->arena, "%s %s", diagnosis->explanation,
                                              why_no_culprits(study, lead));
    }
    return true;
}

bool order_conclude(const Study *study, const Experiment *lead)
{
    return conclude(study, lead, name_culprits(study, lead));
}

/* Other tests also change the contents of unused memory. The fault then lies in the test that reads it. */
static bool conclude_memory(const Study *study, const Experiment *lead)
{
    const Lineup fillings = {{&study->of[HEAP_CHAOS], &study->of[STACK_CHAOS]}, 2};
    bool differs = false;
    for (size_t run = 0; run < QUICK_ROUNDS * fillings.count && !differs; run++)
        differs = experiment_run(study->runner, fillings.members[run % fillings.count]) ==
                  outcome_opposite(study->very_first);
    const Experiment *memory = differs ? study_compare(study, &fillings, QUICK_ROUNDS) : NULL;
    return memory != NULL && symptoms_agree(&memory->symptom, &lead->symptom) &&
           study_conclude_from(study, memory, &study->of[ALONE], &designs[memory - study->of]);
}

bool order_conclude_unless_memory(const Study *study, const Experiment *lead)
{
    return conclude_memory(study, lead) || order_conclude(study, lead);
}

bool order_try_known_order(const Study *study, const Experiment *lead)
{
    const Experiment *proof = name_culprits_in_known_order(study, lead);
    return proof != NULL && (conclude_memory(study, lead) || conclude(study, lead, proof));
}

bool order_try_freed_memory(const Study *study, const Experiment *lead)
{
    const Experiment *proof =
        lead->conditions.runs_everything ? NULL : prove_under_heap_chaos(study, lead->conditions);
    return proof != NULL && conclude(study, lead, proof);
}

bool order_try_earlier_tests(const Study *study)
{
    const Experiment *lead =
        study->has_earlier_tests ? study_compare_one(study, AFTER_EARLIER_TESTS, QUICK_ROUNDS) : NULL;
    return lead != NULL && order_conclude_unless_memory(study, lead);
}

bool order_try_shuffling(const Study *study)
{
    if (count_is_mixed(study->of[ALONE].count))
        return false;
    Lineup lineup = {0};
    lineup_add(&lineup, &study->of[AFTER_EARLIER_TESTS], study->has_earlier_tests);
    lineup_add(&lineup, &study->of[SHUFFLED], study->of[SHUFFLED].conditions.other_tests.count > 0);
    const Experiment *lead = study_compare(study, &lineup, study_rounds(study));
    return lead != NULL && order_conclude(study, lead);
}

/* Tries prefixes of the earlier tests, because shuffling can neither leave out a test that cleans up after a
 * culprit nor reach an earlier suite. */
bool order_try_fewer_earlier_tests(const Study *study)
{
    Conditions conditions = study->of[AFTER_EARLIER_TESTS].conditions;
    const size_t count = conditions.other_tests.count;
    if (study_total(study).failures > 0 || conditions.runs_everything)
        return false;
    const size_t step = count / MOST_PREFIXES + 1;
    for (size_t length = step; length < count && !study_is_overdue(study); length += step) {
        conditions.other_tests.count = length;
        if (study_screen(study, AFTER_EACH_EARLIER_TEST, conditions) != FAILED)
            continue;
        study_design(study, AFTER_FIRST_TESTS, NULL, conditions);
        const Experiment *lead = study_compare_one(study, AFTER_FIRST_TESTS, CONFIRMING_ROUNDS);
        return lead != NULL && order_conclude_unless_memory(study, lead);
    }
    return false;
}

static bool try_order(const Study *study, ExperimentName name, int runs)
{
    Experiment *reordered = &study->of[name];
    const Outcome sought = outcome_opposite(study->very_first);
    for (int run = 0; run < runs && reordered->conditions.other_tests.count > 0; run++) {
        if (count_is_mixed(study->of[ALONE].count) || (run > 0 && study_is_overdue(study)))
            break;
        if (experiment_run(study->runner, reordered) == sought) {
            const Experiment *lead = study_compare_one(study, name, CONFIRMING_ROUNDS);
            return lead != NULL && order_conclude_unless_memory(study, lead);
        }
    }
    return false;
}

/* Runs the test last in its suite. Unlike a shuffle this is deterministic, and it breaks no other test that
 * could end the run first. */
bool order_try_a_few_orders(const Study *study)
{
    return try_order(study, LAST_IN_SUITE, 1) || try_order(study, SHUFFLED, FEW_SHUFFLES);
}
