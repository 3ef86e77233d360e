#include "inspect/diagnose/diagnosis.h"

#include "inspect/diagnose/causes/clock.h"
#include "inspect/diagnose/causes/environment.h"
#include "inspect/diagnose/causes/leftovers.h"
#include "inspect/diagnose/causes/order.h"
#include "inspect/diagnose/causes/timing.h"
#include "inspect/diagnose/first_runs.h"
#include "inspect/diagnose/process_setup.h"
#include "inspect/diagnose/rescue.h"
#include "inspect/diagnose/sandboxing.h"
#include "inspect/drivers/listing.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum { AMPLE_RUNS = 300, AMPLE_RUNS_THAT_FAIL = 30, AMPLE_FAILURES = 10, STACK_RUNS = 4 };

static const double loose_end_chance = 0.1;

static bool conclude_from(const Study *study, const Experiment *lead)
{
    if (lead == NULL)
        return false;
    const Design *design = &designs[lead - study->of];
    if (design->cause == CAUSE_POLLUTED)
        return order_conclude(study, lead);
    if (design->cause == CAUSE_TIMING)
        return timing_conclude(study, lead);
    return study_conclude_from(study, lead, &study->of[ALONE], design);
}

/* The stack is tried early, because every other experiment also changes what is left on it. */
static bool try_stack(const Study *study)
{
    Experiment *filled = &study->of[count_all_failed(study->of[ALONE].count) ? STACK_ZEROS : STACK_CHAOS];
    const Outcome sought = filled == &study->of[STACK_ZEROS] ? PASSED : FAILED;
    for (int run = 0; run < STACK_RUNS; run++) {
        if (experiment_run(study->runner, filled) == sought)
            return conclude_from(study, study_compare(study, &(Lineup){{filled}, 1}, QUICK_ROUNDS));
    }
    return false;
}

/* On a busy machine a timing fault can fail in every run, and then no disturbance makes a difference. */
static bool try_idle_machine(const Study *study)
{
    Experiment *idle = &study->of[HIDDEN_DELAYS];
    return count_all_failed(study->of[ALONE].count) && experiment_run(study->runner, idle) == PASSED &&
           conclude_from(study, study_compare_one(study, HIDDEN_DELAYS, CONFIRMING_ROUNDS));
}

/* For a test that always fails here, the surroundings are likelier than any disturbance. */
static bool try_surroundings_of_a_failure(const Study *study)
{
    return count_all_failed(study_total(study)) &&
           (leftovers_try_hiding_files(study) || environment_try(study) || clock_try_dates(study));
}

static bool try_surroundings_of_a_pass(const Study *study)
{
    return study->of[ALONE].count.failures == 0 && (environment_try(study) || clock_try_dates(study));
}

static bool try_disturbances(const Study *study)
{
    const int processors = process_processor_count();
    Lineup lineup = {0};
    lineup_add(&lineup, &study->of[HEAP_CHAOS], true);
    lineup_add(&lineup, &study->of[STACK_CHAOS], true);
    lineup_add(&lineup, &study->of[FIXED_ADDRESSES], process_can_fix_addresses());
    lineup_add(&lineup, &study->of[SCHED_CHAOS], true);
    lineup_add(&lineup, &study->of[CPU_CHAOS], true);
    lineup_add(&lineup, &study->of[ONE_PROCESSOR], processors > 1);
    lineup_add(&lineup, &study->of[MORE_PROCESSORS],
               processors == 1 && sysconf(_SC_NPROCESSORS_ONLN) > 1 && study->of[ALONE].count.failures > 0);
    lineup_add(&lineup, &study->of[HIDDEN_DELAYS], true);
    return conclude_from(study, study_compare(study, &lineup, study_rounds(study)));
}

static bool try_chaos_after_earlier_tests(const Study *study)
{
    return study_total(study).failures == 0 && study->has_earlier_tests &&
           conclude_from(study, study_compare_one(study, CHAOS_AFTER_EARLIER_TESTS, study_rounds(study) / 2));
}

/* For an effect that is too rare to be significant, when only one experiment ever changed the outcome. */
static const Experiment *only_lead(const Study *study)
{
    const Experiment *lead = NULL;
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        const Experiment *experiment = &study->of[i];
        if (i == WHOLE_PROGRAM || experiment->is_side_study ||
            share_of(experiment->count, outcome_opposite(study->very_first)) == 0)
            continue;
        const bool is_cause = designs[i].explanation != NULL && experiment_chance(experiment) < 1;
        if (!is_cause || (lead != NULL && designs[lead - study->of].cause != designs[i].cause))
            return NULL;
        if (lead == NULL || experiment_chance(experiment) < experiment_chance(lead))
            lead = experiment;
    }
    return lead;
}

static bool try_persistence(const Study *study)
{
    if (study_total(study).failures == 0) {
        if (conclude_from(study, study_compare_one(study, AGAIN_WITH_MEMORY, QUICK_ROUNDS)))
            return true;
        experiment_run(study->runner, &study->of[MANY_ATTEMPTS]);
    }
    if (!count_is_mixed(study_total(study)))
        outcome_holds_seconds_later(study, study->very_first);
    return conclude_from(study, only_lead(study));
}

/* Whether a process that computes gets much less than a whole processor. */
static bool machine_is_busy(void)
{
    const Nanoseconds began = clock_now();
    const clock_t used_before = clock();
    while (clock_now() - began < 40 * MILLISECOND)
        continue;
    const double used = (double)(clock() - used_before) / CLOCKS_PER_SEC * SECOND;
    return used < 0.75 * (double)(clock_now() - began);
}

/* Runs that time out are too slow for a comparison, so this decides from a few of them. */
static bool blame_load_for_timeouts(const Study *study)
{
    const Experiment *alone = &study->of[ALONE];
    const Experiment *one = &study->of[ONE_PROCESSOR];
    if (!count_is_mixed(alone->count) || strcmp(alone->symptom.result, "timeout") != 0 || !machine_is_busy())
        return false;
    if (count_all_failed(one->count) && outcome_gained(one) == FAILED)
        return timing_conclude(study, one);
    return study_conclude(
        study, CAUSE_TIMING, CONFIDENCE_LOW,
        "It passes in some runs and runs out of time in others, and the machine was busy. Try again "
        "when it is idle.",
        designs[CPU_CHAOS].remedy);
}

static bool has_loose_end(const Study *study)
{
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        if (experiment_chance(&study->of[i]) < loose_end_chance)
            return true;
    }
    return false;
}

static bool side_study_had(const Study *study, Outcome outcome)
{
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        if (study->of[i].is_side_study && share_of(study->of[i].count, outcome) > 0)
            return true;
    }
    return false;
}

static void conclude_always_fails(const Study *study, Confidence confidence)
{
    Runner *runner = study->runner;
    Text remedy = {0};
    Text tool = {0};
    const TraceEntry *last = trace_last_use(study->diagnosis->trace);
    if (last != NULL && last->kind == TRACE_READ && last->number == ENOENT) {
        text_printf(&remedy, "The last file that it looked for, %s, is missing. ", last->name);
        confidence = confidence < CONFIDENCE_MEDIUM ? confidence : CONFIDENCE_MEDIUM;
    }
    if (driver_add_command(&tool, runner->request.command[0])) {
        text_add(&remedy, "Its build tool may give it a folder and variables that it lacks here, so run "
                          "`repeat-inspect diagnose ");
        text_add_shell_word(&remedy, runner->target);
        text_printf(&remedy, " -- %s`. If it fails there too, mend the test or the code.",
                    text_string(&tool));
        confidence = CONFIDENCE_LOW;
    } else {
        text_add(
            &remedy,
            "Mend the test or the code. If it passes in your build, that may set its folder and variables, "
            "so give the build's command after the --, as in `ctest -R NAME`.");
    }
    study_conclude(study, CAUSE_ALWAYS_FAILS, confidence, "It failed in every run, so it is not flaky here.",
                   arena_string(&runner->arena, text_string(&remedy)));
    text_release(&remedy);
    text_release(&tool);
}

/* Files, ports and seeds can differ in more ways than the experiments try. */
static bool depends_on_surroundings(const Study *study)
{
    const Trace trace = study->diagnosis->trace;
    return trace_last_use(trace) != NULL || trace_has(trace, TRACE_SEED);
}

static void conclude_by_elimination(const Study *study)
{
    const Count all = study_total(study);
    const uint64_t passes = all.runs - all.failures;
    const uint64_t fresh_runs = all.runs - study->of[MANY_ATTEMPTS].count.runs;
    if (all.failures == 0)
        study_conclude(
            study, CAUSE_STABLE,
            fresh_runs >= AMPLE_RUNS && !side_study_had(study, FAILED) && !depends_on_surroundings(study)
                ? CONFIDENCE_HIGH
            : all.runs >= AMPLE_RUNS ? CONFIDENCE_MEDIUM
                                     : CONFIDENCE_LOW,
            "No experiment made it fail reliably. It may still have a rarer fault, or one that needs "
            "another kind of machine.",
            NULL);
    else if (passes == 0)
        conclude_always_fails(study, all.runs >= AMPLE_RUNS_THAT_FAIL && !side_study_had(study, PASSED)
                                         ? CONFIDENCE_HIGH
                                         : CONFIDENCE_MEDIUM);
    else
        study_conclude(study, CAUSE_RANDOM,
                       all.failures >= AMPLE_FAILURES && passes >= AMPLE_FAILURES &&
                               fresh_runs >= AMPLE_RUNS && !has_loose_end(study)
                           ? CONFIDENCE_MEDIUM
                           : CONFIDENCE_LOW,
                       "It fails now and then, and no experiment changed how often.",
                       trace_has(study->diagnosis->trace, TRACE_SEED)
                           ? "It seeds random numbers. Use a fixed seed, or print the seed and mend the code "
                             "for the data that fails."
                           : "Look for random numbers, process IDs or an outside service, and put something "
                             "fixed in their place.");
    if (study->runner->has_left_out_runs) {
        study->diagnosis->confidence = CONFIDENCE_LOW;
        study->diagnosis->explanation =
            arena_printf(&study->runner->arena, "%s The time ran out before all experiments were made.",
                         study->diagnosis->explanation);
    }
}

static void find_cause(Study *study)
{
    /* What is quick and certain comes first, and what matters only to a test with no other fault comes last.
     */
    static bool (*const stages[])(const Study *study) = {
        leftovers_try_repeating,
        order_try_earlier_tests,
        order_try_a_few_orders,
        try_stack,
        try_idle_machine,
        clock_try_seconds,
        try_surroundings_of_a_failure,
        try_disturbances,
        order_try_shuffling,
        order_try_fewer_earlier_tests,
        timing_try_each_place,
        try_surroundings_of_a_pass,
        try_chaos_after_earlier_tests,
        try_persistence,
        leftovers_blame_taken_resource,
        leftovers_try_after_a_failure,
        leftovers_try_second_copy,
        blame_load_for_timeouts,
    };
    *study->diagnosis = (Diagnosis){0};
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++)
        study->of[i] = designs[i].experiment;
    if (first_runs_make(study))
        return;
    for (size_t i = 0; i < sizeof stages / sizeof stages[0]; i++) {
        if (stages[i](study))
            return;
    }
    conclude_by_elimination(study);
}

static void allow_for_load(const Study *study)
{
    Diagnosis *diagnosis = study->diagnosis;
    const bool is_by_elimination = diagnosis->decisive == NULL && (diagnosis->cause == CAUSE_RANDOM ||
                                                                   diagnosis->cause == CAUSE_ALWAYS_FAILS);
    if (!diagnosis->machine_was_busy || !is_by_elimination)
        return;
    const char *result = diagnosis->failing != NULL ? diagnosis->failing->symptom.result : NULL;
    if (result != NULL && strcmp(result, "timeout") == 0)
        diagnosis->confidence = CONFIDENCE_LOW;
    diagnosis->explanation =
        arena_printf(&study->runner->arena,
                     "%s The machine was busy, which can hide a timing fault. Try again when it is idle.",
                     diagnosis->explanation);
}

void diagnosis_make(Diagnosis *diagnosis, Runner *runner)
{
    Study study = {.runner = runner, .diagnosis = diagnosis, .of = diagnosis->experiments};
    const bool was_busy_at_first = machine_is_busy();
    find_cause(&study);
    sandboxing_qualify(&study);
    diagnosis->machine_was_busy = machine_is_busy() || was_busy_at_first;
    allow_for_load(&study);
    rescue_find(&study);
}
