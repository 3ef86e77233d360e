#include "inspect/diagnose/diagnosis.h"

#include "inspect/diagnose/causes/clock.h"
#include "inspect/diagnose/causes/environment.h"
#include "inspect/diagnose/causes/leftovers.h"
#include "inspect/diagnose/causes/memory.h"
#include "inspect/diagnose/causes/order.h"
#include "inspect/diagnose/causes/random.h"
#include "inspect/diagnose/causes/readings.h"
#include "inspect/diagnose/causes/timing.h"
#include "inspect/diagnose/elimination.h"
#include "inspect/diagnose/first_runs.h"
#include "inspect/diagnose/process_setup.h"
#include "inspect/diagnose/rescue.h"
#include "inspect/diagnose/sandboxing.h"
#include "inspect/diagnose/seen.h"

#include <string.h>
#include <unistd.h>

static bool conclude_from(const Study *study, const Experiment *lead)
{
    if (lead == NULL)
        return false;
    const Design *design = &designs[lead - study->of];
    if (design->cause == CAUSE_POLLUTED)
        return order_conclude(study, lead);
    if (design->cause == CAUSE_TIMING && study->diagnosis->pause_search == NULL)
        runner_begin_slice(study->runner, study->runner->request.duration); /* to find the place */
    if (design->cause == CAUSE_TIMING)
        return timing_conclude(study, lead);
    return study_conclude_from(study, lead, &study->of[ALONE], design);
}

/* On a busy machine a timing fault can fail in every run, and then no disturbance makes a difference. */
static bool try_idle_machine(const Study *study)
{
    Experiment *idle = &study->of[HIDDEN_DELAYS];
    return count_all_failed(study->of[ALONE].count) && experiment_run(study->runner, idle) == PASSED &&
           conclude_from(study, study_compare_one(study, HIDDEN_DELAYS, CONFIRMING_ROUNDS));
}

/* A deadline may be so tight that the search for pauses misses it in its control runs too. */
static bool try_longer_sleeps(const Study *study)
{
    const Experiment *longer = &study->of[LONGER_SLEEPS];
    return (study->traits & TRAIT_SLEEPS) != 0 && count_is_mixed(study->of[ALONE].count) &&
           study_compare_one(study, LONGER_SLEEPS, CONFIRMING_ROUNDS) != NULL &&
           symptoms_agree(&longer->symptom, &study->of[ALONE].symptom) && conclude_from(study, longer);
}

/* For a test that always fails here, the surroundings are likelier than any disturbance. */
static bool try_surroundings_of_a_failure(const Study *study)
{
    return count_all_failed(study_total(study)) &&
           (leftovers_try_hiding_files(study) || environment_try(study) || clock_try_dates(study));
}

static bool try_environments_of_a_pass(const Study *study)
{
    return study->of[ALONE].count.failures == 0 && environment_try(study);
}

static bool try_dates_of_a_pass(const Study *study)
{
    return study->of[ALONE].count.failures == 0 && clock_try_dates(study);
}

/* Little else differs between the runs of such a test, and a rare failure needs all the runs that it can get.
 */
static bool try_fixed_addresses(const Study *study)
{
    return (study->traits & TRAITS_OF_CHANCE) == 0 && process_can_fix_addresses() &&
           conclude_from(study, study_compare_one(study, FIXED_ADDRESSES, study_rounds(study)));
}

static bool try_disturbances(const Study *study)
{
    const int processors = process_processor_count();
    const bool measures_alone =
        (study->traits & (TRAIT_TIMER | TRAIT_WALL_CLOCK)) != 0 && (study->traits & TRAITS_OF_CHANCE) == 0;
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
    lineup_add(&lineup, &study->of[CLOCK_JITTER], measures_alone);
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
        /* No usual run does this, so it does not explain the failures of a test that has other ways to vary.
         */
        Experiment *again = &study->of[AGAIN_WITH_MEMORY];
        again->is_side_study = (study->traits & TRAITS_OF_CHANCE) != 0;
        if (study_compare_one(study, AGAIN_WITH_MEMORY, again->is_side_study ? 1 : QUICK_ROUNDS) != NULL &&
            !again->is_side_study)
            return conclude_from(study, again);
        experiment_run(study->runner, &study->of[MANY_ATTEMPTS]);
    }
    if (!count_is_mixed(study_total(study)) && (study->traits & (TRAIT_WALL_CLOCK | TRAIT_CHILDREN)) != 0)
        outcome_holds_seconds_later(study, study->very_first);
    return false;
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

typedef enum StageKind {
    FINITE,
    ENDLESS,     /* it tries something new each time that it is called */
    WITH_OTHERS, /* it runs other tests, which may be slow */
} StageKind;

typedef struct Stage {
    bool (*run)(const Study *study);
    const char *name;
    unsigned pointers; /* the Traits and Signs that bring it forward */
    unsigned needs;    /* one of these, or it is left out */
    int weight;        /* its first slice of time, in eighths of --duration */
    StageKind kind;
} Stage;

enum {
    CONCURRENCY = TRAIT_THREADS | TRAIT_CHILDREN | SIGN_FAILED_UNDER_PAUSES,
    CLOCKS = TRAIT_WALL_CLOCK | TRAIT_TIMER,
    TIMING = CONCURRENCY | CLOCKS | TRAIT_SLEEPS | TRAIT_OUTSIDE,
    /* Files and other programs show the time too. */
    DATES = TRAIT_WALL_CLOCK | TRAIT_FILES | TRAIT_CHILDREN,
    WEIGHTS_IN_DURATION = 8,
    WEIGHTS_IN_LIMIT = 48,
    SURVEY_WEIGHT = 6,
    HEAVY_WEIGHT = 4,
    RUNS_IN_A_SLICE = 3,
    LATER_FACTOR = 4,
    MOST_DURATIONS = 3,
};

/* A fixed file is common and mostly harmless, so that waits until the end. A fixed port is neither. */
static bool try_fixed_port(const Study *study)
{
    return leftovers_blame_taken_resource(study) || leftovers_try_second_copy(study);
}

static bool try_jitter_alone(const Study *study)
{
    return (study->traits & TRAIT_THREADS) == 0 && readings_try_jitter(study);
}

/* What is quick and certain comes first, and what matters only to a test with no other fault comes last. */
static const Stage stages[] = {
    {seen_try, "the tests that it failed after", SIGN_FAILED_BEFORE, SIGN_FAILED_BEFORE, 4, FINITE},
    {leftovers_try_repeating, "running it twice", TRAIT_FILES, SIGN_ANY, 1, FINITE},
    {order_try_earlier_tests, "the earlier tests", SIGN_ANY, SIGN_ANY, 1, WITH_OTHERS},
    {order_try_a_few_orders, "other orders of the tests", SIGN_ANY, SIGN_ANY, 1, WITH_OTHERS},
    {order_try_fewer_earlier_tests, "fewer of the earlier tests", 0, SIGN_ANY, 1, WITH_OTHERS},
    {random_try_inputs, "enough random input", TRAIT_DRAWS, TRAIT_DRAWS, 4, ENDLESS},
    {memory_try_filling, "other contents of memory", SIGN_ANY, SIGN_ANY, 1, FINITE},
    {try_idle_machine, "an idle machine", SIGN_ALWAYS_FAILS, SIGN_ALWAYS_FAILS, 2, FINITE},
    {readings_try_wall_turns, "a turn of the clock at each reading", TRAIT_WALL_CLOCK, DATES, 2, FINITE},
    {try_surroundings_of_a_failure, "older leftovers, and environments in which it may pass",
     SIGN_ALWAYS_FAILS, SIGN_ALWAYS_FAILS, 4, FINITE},
    {try_jitter_alone, "enough times between readings of the clock", CLOCKS, CLOCKS, 2, ENDLESS},
    {timing_search, "enough pauses of its threads", TIMING, SIGN_HAS_PASSED, 16, ENDLESS},
    {try_longer_sleeps, "longer sleeps", TRAIT_SLEEPS, SIGN_FAILS_AT_TIMES, 2, FINITE},
    {clock_try_seconds, "enough other seconds", TRAIT_WALL_CLOCK, DATES, 2, ENDLESS},
    {try_environments_of_a_pass, "other environments", 0, SIGN_ANY, 3, FINITE},
    {try_fixed_port, "a second copy on its port", 0, SIGN_TAKES_PORT, 4, FINITE},
    {try_dates_of_a_pass, "other dates", 0, DATES, 6, FINITE},
    {try_fixed_addresses, "enough runs at fixed addresses", SIGN_FAILS_AT_TIMES, SIGN_FAILS_AT_TIMES, 8,
     FINITE},
    {try_disturbances, "enough runs under chaos", SIGN_FAILS_AT_TIMES, SIGN_ANY, 4, FINITE},
    {random_try_hidden_generators, "other seeds", SIGN_FAILS_AT_TIMES, SIGN_FAILS_AT_TIMES, 2, FINITE},
    {order_try_shuffling, "enough shuffles", 0, SIGN_ANY, 2, WITH_OTHERS},
    {try_chaos_after_earlier_tests, "chaos after the earlier tests", 0, SIGN_ANY, 1, WITH_OTHERS},
    {readings_try_monotonic_turn, "a new second of the monotonic clock", 0, TRAIT_TIMER, 2, FINITE},
    {try_persistence, "many attempts in one process", 0, SIGN_ANY, 2, FINITE},
    {leftovers_blame_taken_resource, "the real ports", 0, SIGN_ANY, 1, FINITE},
    {leftovers_try_after_a_failure, "what a failure leaves", 0, SIGN_ANY, 2, FINITE},
    {leftovers_try_second_copy, "a second copy beside it", 0, SIGN_ANY, 4, FINITE},
};
enum { STAGE_COUNT = COUNT_OF(stages) };

typedef enum Progress { NOT_BEGUN, CUT_SHORT, FINISHED } Progress;

/* First the stages that the evidence points to, then the others, and then those that need more time. */
typedef enum Pass { POINTED_PASS, FULL_PASS, LONGER_PASS, ENDLESS_PASS } Pass;

typedef struct Plan {
    Study *study;
    Nanoseconds unit; /* of weight */
    Progress progress[STAGE_COUNT];
} Plan;

static unsigned evidence_in(const Study *study)
{
    const Count alone = study->of[ALONE].count;
    return study->traits | SIGN_ANY | (count_all_failed(alone) ? SIGN_ALWAYS_FAILS : SIGN_HAS_PASSED) |
           (count_is_mixed(study_total(study)) && !count_all_failed(alone) ? SIGN_FAILS_AT_TIMES : 0);
}

static bool is_due(const Plan *plan, size_t index, Pass pass)
{
    const Stage *stage = &stages[index];
    const unsigned evidence = evidence_in(plan->study);
    if ((stage->needs & evidence) == 0)
        return false;
    switch (pass) {
    case POINTED_PASS:
        /* A slow test would spend its time on a first run or two of each light stage. */
        return (stage->pointers & evidence) != 0 &&
               (stage->weight >= HEAVY_WEIGHT ||
                stage->weight * plan->unit >= RUNS_IN_A_SLICE * plan->study->runner->pace);
    case FULL_PASS:
        return plan->progress[index] == NOT_BEGUN;
    case LONGER_PASS:
        return plan->progress[index] != FINISHED;
    default:
        return plan->progress[index] != FINISHED ||
               (stage->kind == ENDLESS && (stage->pointers & evidence) != 0);
    }
}

/* In the later passes the stages that are due share the time that is left. */
static Nanoseconds slice_for(const Plan *plan, size_t index, Pass pass)
{
    const Runner *runner = plan->study->runner;
    const Nanoseconds first = stages[index].weight * plan->unit;
    if (pass == POINTED_PASS && stages[index].weight >= HEAVY_WEIGHT) {
        /* A slow test needs its runs more than the other stages need their turn. */
        const Nanoseconds for_runs = runner->pace * stages[index].weight * RUNS_IN_A_SLICE;
        const Nanoseconds most = runner_time_left(runner) / 3 * 2;
        return for_runs <= first || most <= first ? first : for_runs < most ? for_runs : most;
    }
    if (pass <= FULL_PASS)
        return first;
    int weights = stages[index].weight;
    for (size_t later = index + 1; later < STAGE_COUNT; later++)
        weights += is_due(plan, later, pass) ? stages[later].weight : 0;
    const Nanoseconds share = runner_time_left(runner) / weights * stages[index].weight;
    const Nanoseconds longest = MOST_DURATIONS * runner->request.duration;
    const Nanoseconds wanted = LATER_FACTOR * first < longest ? LATER_FACTOR * first : longest;
    return share < wanted ? share : wanted;
}

static Nanoseconds time_for_survey(const Plan *plan, Pass pass)
{
    return pass == POINTED_PASS ? plan->unit
           : pass == FULL_PASS  ? SURVEY_WEIGHT * plan->unit
                                : runner_time_left(plan->study->runner) / 3;
}

/* Slow neighbours wait for a later pass, unless they have been seen to matter. */
static bool can_afford_other_tests(const Study *study)
{
    return study->knows_all_tests ||
           share_of(study->of[WHOLE_PROGRAM].count, outcome_opposite(study->very_first)) > 0;
}

static bool run_stage(Plan *plan, size_t index, Pass pass)
{
    const Study *study = plan->study;
    runner_begin_slice(study->runner, slice_for(plan, index, pass));
    if (stages[index].run(study))
        return true;
    plan->progress[index] = study_is_overdue(study) ? CUT_SHORT : FINISHED;
    return random_follow_failures(study);
}

static bool make_pass(Plan *plan, Pass pass)
{
    Study *study = plan->study;
    bool has_surveyed = false;
    for (size_t i = 0; i < STAGE_COUNT && !study->runner->has_left_out_runs; i++) {
        if (!is_due(plan, i, pass))
            continue;
        if (stages[i].kind == WITH_OTHERS && !study->knows_all_tests && !has_surveyed) {
            has_surveyed = true;
            if (first_runs_survey(study, time_for_survey(plan, pass)))
                return true;
        }
        if ((stages[i].kind != WITH_OTHERS || can_afford_other_tests(study)) && run_stage(plan, i, pass))
            return true;
    }
    return false;
}

/* A limit is time that the user has granted, so a test that may still fail gets all of it. */
static bool use_time_left(Plan *plan)
{
    Runner *runner = plan->study->runner;
    const unsigned may_fail = TRAITS_OF_CHANCE | CLOCKS | SIGN_FAILED_BEFORE | SIGN_FAILS_AT_TIMES;
    for (uint64_t runs = 0; runner->request.limit > 0 && runs != runner->runs &&
                            runner_time_left(runner) > plan->unit &&
                            (evidence_in(plan->study) & may_fail) != 0;) {
        runs = runner->runs;
        if (make_pass(plan, ENDLESS_PASS))
            return true;
    }
    return false;
}

/* These rest on no comparison, so they wait until all that could have shown a cause has been tried. */
static bool guess_cause(const Study *study)
{
    return conclude_from(study, only_lead(study)) || blame_load_for_timeouts(study);
}

static void find_cause(Plan *plan)
{
    Study *study = plan->study;
    runner_begin_slice(study->runner, 2 * plan->unit);
    if (first_runs_make(study))
        return;
    seen_read(study);
    if (random_follow_failures(study) || make_pass(plan, POINTED_PASS) || make_pass(plan, FULL_PASS) ||
        make_pass(plan, LONGER_PASS) || memory_try_valgrind(study) || use_time_left(plan) ||
        guess_cause(study))
        return;
    for (size_t i = 0; i < STAGE_COUNT; i++) {
        if (is_due(plan, i, LONGER_PASS))
            words_add(&study->runner->arena, &study->diagnosis->untried, stages[i].name);
    }
    conclude_by_elimination(study);
}

static void allow_for_load(const Study *study)
{
    Diagnosis *diagnosis = study->diagnosis;
    const bool is_by_elimination = diagnosis->decisive == NULL && (diagnosis->cause == CAUSE_UNKNOWN ||
                                                                   diagnosis->cause == CAUSE_ALWAYS_FAILS);
    if (!diagnosis->machine_was_busy || !is_by_elimination || diagnosis->failing == NULL)
        return;
    const char *result = diagnosis->failing->symptom.result;
    if (result != NULL && strcmp(result, "timeout") == 0)
        diagnosis->confidence = CONFIDENCE_LOW;
    diagnosis->explanation =
        arena_printf(&study->runner->arena,
                     "%s The machine was busy, which can hide a timing fault. Try again when it is idle.",
                     diagnosis->explanation);
}

void diagnosis_make(Diagnosis *diagnosis, Runner *runner)
{
    *diagnosis = (Diagnosis){0};
    Study study = {.runner = runner, .diagnosis = diagnosis, .of = diagnosis->experiments};
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++)
        study.of[i] = designs[i].experiment;
    const Nanoseconds by_duration = runner->request.duration / WEIGHTS_IN_DURATION;
    const Nanoseconds by_limit = runner_time_left(runner) / WEIGHTS_IN_LIMIT;
    Plan plan = {.study = &study, .unit = by_limit < by_duration ? by_limit : by_duration};
    const bool was_busy_at_first = machine_is_busy();
    find_cause(&plan);
    if (diagnosis->cause == CAUSE_MEMORY)
        memory_explain(&study);
    sandboxing_qualify(&study);
    diagnosis->machine_was_busy = was_busy_at_first || machine_is_busy();
    allow_for_load(&study);
    runner_begin_slice(runner, 2 * plan.unit);
    rescue_find(&study);
}
