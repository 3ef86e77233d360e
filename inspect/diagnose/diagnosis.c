#include "inspect/diagnose/diagnosis.h"

#include "inspect/diagnose/culprits.h"
#include "inspect/diagnose/statistics.h"
#include "inspect/diagnose/subprocess.h"
#include "inspect/diagnose/target.h"

enum {
    FIRST_RUNS = 3,
    /* Just enough for "always" against "never" to be decisive. */
    QUICK_ROUNDS = 8,
    ALTERNATING_RUNS = 16,
    ROUNDS_WHILE_ALL_FAIL = 20,
    /* Two tests that must come first, in one order, do so in one shuffle of six. */
    FEWEST_SHUFFLES = 36,
    LATER_SECONDS = 4,
    AMPLE_RUNS = 300,
    AMPLE_RUNS_THAT_FAIL = 30,
    AMPLE_FAILURES = 10,
};

static const double high_confidence = 0.001;
static const double medium_confidence = 0.02;
static const double loose_end_chance = 0.1;

typedef struct Study {
    Runner *runner;
    Diagnosis *diagnosis;
    Experiment *of; /* by name */
    Outcome very_first;
    Count before_others; /* alone, before any other test had run */
    bool has_earlier_tests;
} Study;

typedef struct Lineup {
    Experiment *members[MOST_EXPERIMENTS_AT_ONCE];
    size_t count;
} Lineup;

static void enlist(Lineup *lineup, Experiment *experiment, bool is_possible)
{
    if (is_possible)
        lineup->members[lineup->count++] = experiment;
}

static Experiment *compare(const Study *study, const Lineup *lineup, uint64_t rounds)
{
    return experiments_compare(study->runner, &study->of[ALONE], lineup->members, lineup->count, rounds);
}

static Experiment *compare_one(const Study *study, ExperimentName name, uint64_t rounds)
{
    return compare(study, &(Lineup){{&study->of[name]}, 1}, rounds);
}

static Count total(const Study *study)
{
    Count sum = {0};
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        sum.runs += study->of[i].count.runs;
        sum.failures += study->of[i].count.failures;
    }
    return sum;
}

static bool all_fail(Count count)
{
    return count.failures == count.runs;
}

static uint64_t full_rounds(const Study *study)
{
    const uint64_t rounds = study->runner->request.rounds;
    return all_fail(total(study)) && rounds > ROUNDS_WHILE_ALL_FAIL ? ROUNDS_WHILE_ALL_FAIL : rounds;
}

static void conclude(const Study *study, Cause cause, Confidence confidence, const char *explanation)
{
    Diagnosis *diagnosis = study->diagnosis;
    diagnosis->cause = cause;
    diagnosis->confidence = confidence;
    diagnosis->explanation = explanation;
    for (size_t i = 0; diagnosis->failing == NULL && i < EXPERIMENT_COUNT; i++) {
        if (study->of[i].count.failures > 0)
            diagnosis->failing = &study->of[i];
    }
}

static Confidence confidence_in(const Experiment *experiment)
{
    const double chance = experiment_chance(experiment);
    return chance < high_confidence     ? CONFIDENCE_HIGH
           : chance < medium_confidence ? CONFIDENCE_MEDIUM
                                        : CONFIDENCE_LOW;
}

static Outcome outcome_gained(const Experiment *experiment)
{
    return share_of(experiment->count, FAILED) > share_of(experiment->control, FAILED) ? FAILED : PASSED;
}

/* The experiment that confirms them, or NULL when none were found that bear it out. */
static const Experiment *name_culprits(const Study *study, const Experiment *lead)
{
    const Outcome outcome = outcome_gained(lead);
    uint64_t tries = runs_to_see(share_of(lead->count, outcome));
    if (lead->conditions.shuffles && tries < FEWEST_SHUFFLES)
        tries = FEWEST_SHUFFLES;
    Experiment *proof = &study->of[WITH_CULPRITS];
    /* What came up in every run so far may yet miss one in ten. */
    const uint64_t efforts[] = {tries, tries * 4};
    for (size_t i = 0; i < sizeof efforts / sizeof efforts[0] && !lead->conditions.runs_everything; i++) {
        *proof = designs[WITH_CULPRITS].experiment;
        proof->conditions = lead->conditions;
        proof->conditions.other_tests = culprits_find(study->runner, &lead->conditions, outcome, efforts[i]);
        if (proof->conditions.other_tests.count == 0)
            break;
        compare_one(study, WITH_CULPRITS, efforts[i] * QUICK_ROUNDS);
        if (outcome_gained(proof) == outcome && confidence_in(proof) != CONFIDENCE_LOW)
            return proof;
    }
    return NULL;
}

static void conclude_from(const Study *study, const Experiment *decisive)
{
    Diagnosis *diagnosis = study->diagnosis;
    Design design = designs[decisive - study->of];
    Confidence confidence = confidence_in(decisive);
    const bool adds_failures = outcome_gained(decisive) == FAILED;
    if (design.cause == CAUSE_POLLUTED) {
        if (!adds_failures) {
            design.cause = CAUSE_NEEDS_EARLIER_TEST;
            design.explanation = "It fails alone, and relies on what other tests leave behind.";
        }
        const Experiment *proof = name_culprits(study, decisive);
        if (proof != NULL) {
            diagnosis->culprits = proof->conditions.other_tests;
            decisive = proof;
        }
        confidence = proof != NULL ? confidence_in(proof) : CONFIDENCE_LOW;
    }
    diagnosis->decisive = decisive;
    diagnosis->failing = adds_failures ? decisive : &study->of[ALONE];
    conclude(study, design.cause, confidence, design.explanation);
}

/* True when it passes and fails strictly by turns, as when a failure's teardown clears what a pass left. */
static bool make_first_runs(Study *study)
{
    Experiment *alone = &study->of[ALONE];
    const Observation first = target_find(study->runner);
    count_add(&alone->count, first.last);
    alone->symptom = first.symptom;
    Outcome previous = study->very_first = first.last;
    bool alternates = true;
    for (unsigned run = 1; run < (alternates ? ALTERNATING_RUNS : FIRST_RUNS); run++) {
        const Outcome outcome = experiment_run(study->runner, alone);
        alternates &= outcome != NOT_RUN && outcome != previous;
        previous = outcome;
    }
    study->before_others = alone->count;
    return alternates;
}

static void survey(Study *study)
{
    Runner *runner = study->runner;
    Experiment *whole = &study->of[WHOLE_PROGRAM];
    runner->activity = whole->label;
    const Nanoseconds began = clock_now();
    const Observation seen = runner_run_and_list(runner, &whole->conditions);
    if (!seen.has_timeout && seen.last != NOT_RUN)
        runner_learn_pace(runner, clock_now() - began);
    count_add(&whole->count, seen.last);
    whole->symptom = seen.symptom;

    study->has_earlier_tests = seen.earlier.count > 0;
    const ExperimentName names[] = {AFTER_EARLIER_TESTS, CHAOS_AFTER_EARLIER_TESTS, SHUFFLED};
    for (size_t i = 0; i < sizeof names / sizeof names[0]; i++) {
        Conditions *conditions = &study->of[names[i]].conditions;
        conditions->other_tests = conditions->shuffles ? seen.unit_mates : seen.earlier;
        conditions->runs_everything = !runner_can_select(runner, conditions->other_tests);
    }
}

/* All the runs within one second agree when a test seeds from time(). True if these too have `outcome`. */
static bool holds_seconds_later(const Study *study, Outcome outcome)
{
    Experiment *later = &study->of[SECONDS_LATER];
    while (!count_is_mixed(later->count) &&
           share_of(later->count, outcome == PASSED ? FAILED : PASSED) == 0 &&
           clock_now() - study->runner->began < LATER_SECONDS * SECOND) {
        /* time() may lag a tick behind. */
        clock_sleep(SECOND - clock_wall() % SECOND + 20 * MILLISECOND);
        experiment_run(study->runner, later);
    }
    return share_of(later->count, outcome == PASSED ? FAILED : PASSED) == 0;
}

/* What lasts outside the process and TMPDIR changes the outcome once and for all, so nothing can be compared.
 */
static bool explain_by_lasting_change(const Study *study)
{
    Experiment *alone = &study->of[ALONE];
    const Count before = study->before_others;
    const Outcome changed = study->very_first == PASSED ? FAILED : PASSED;
    const bool is_own_doing = changed == FAILED && before.failures == before.runs - 1;
    if (!is_own_doing && count_is_mixed(before))
        return false;
    for (unsigned i = 0; i < ALTERNATING_RUNS; i++) {
        if (experiment_run(study->runner, alone) != changed)
            return false;
    }
    if (!holds_seconds_later(study, changed))
        return false;
    if (is_own_doing)
        conclude(study, CAUSE_NOT_REPEATABLE, CONFIDENCE_HIGH,
                 "It passed once and has failed ever since, on something that it left outside the process, "
                 "such as a file. That is still there.");
    else
        conclude(
            study, changed == FAILED ? CAUSE_POLLUTED : CAUSE_NEEDS_EARLIER_TEST, CONFIDENCE_LOW,
            "Its outcome changed for good once the other tests had run. One of them leaves something outside "
            "the process, such as a file. To learn which, give a command that removes it first.");
    if (changed == FAILED && !is_own_doing)
        study->diagnosis->failing = &study->of[WHOLE_PROGRAM];
    return true;
}

static Experiment *try_the_obvious(const Study *study)
{
    Lineup lineup = {0};
    enlist(&lineup, &study->of[AFTER_EARLIER_TESTS], study->has_earlier_tests);
    enlist(&lineup, &study->of[AGAIN_WITH_FILES], study->of[ALONE].count.failures == 0);
    Experiment *winner = compare(study, &lineup, QUICK_ROUNDS);
    if (winner != &study->of[AFTER_EARLIER_TESTS])
        return winner;
    /* Earlier tests also leave rubbish in the heap, and then the fault is the reader's. */
    Experiment *heap = compare_one(study, HEAP_CHAOS, QUICK_ROUNDS);
    return heap != NULL && symptoms_agree(&heap->symptom, &winner->symptom) ? heap : winner;
}

static Experiment *try_disturbances(const Study *study)
{
    Lineup lineup = {0};
    enlist(&lineup, &study->of[HEAP_CHAOS], true);
    enlist(&lineup, &study->of[FIXED_ADDRESSES], subprocess_can_fix_addresses());
    enlist(&lineup, &study->of[SCHED_CHAOS], true);
    enlist(&lineup, &study->of[CPU_CHAOS], true);
    enlist(&lineup, &study->of[ONE_PROCESSOR], subprocess_has_several_processors());
    return compare(study, &lineup, full_rounds(study));
}

static Experiment *try_company(const Study *study)
{
    const Count alone = study->of[ALONE].count;
    Lineup lineup = {0};
    enlist(&lineup, &study->of[AFTER_EARLIER_TESTS], study->has_earlier_tests);
    enlist(&lineup, &study->of[SHUFFLED], study->of[SHUFFLED].conditions.other_tests.count > 0);
    Experiment *winner = count_is_mixed(alone) ? NULL : compare(study, &lineup, full_rounds(study));
    if (winner == NULL && total(study).failures == 0 && study->has_earlier_tests)
        winner = compare_one(study, CHAOS_AFTER_EARLIER_TESTS, full_rounds(study) / 2);
    return winner;
}

/* Too rare to be sure of, but only this experiment ever changed the outcome. */
static Experiment *only_lead(const Study *study)
{
    Experiment *lead = NULL;
    const Outcome unusual = study->very_first == PASSED ? FAILED : PASSED;
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        Experiment *experiment = &study->of[i];
        if (i == WHOLE_PROGRAM || share_of(experiment->count, unusual) == 0)
            continue;
        const bool is_cause = designs[i].explanation != NULL && experiment_chance(experiment) < 1;
        if (!is_cause || (lead != NULL && designs[lead - study->of].cause != designs[i].cause))
            return NULL;
        if (lead == NULL || experiment_chance(experiment) < experiment_chance(lead))
            lead = experiment;
    }
    return lead;
}

static Experiment *try_persistence(const Study *study)
{
    if (total(study).failures == 0) {
        Experiment *winner = compare_one(study, AGAIN_WITH_MEMORY, QUICK_ROUNDS);
        if (winner != NULL)
            return winner;
        experiment_run(study->runner, &study->of[MANY_ATTEMPTS]);
    }
    if (!count_is_mixed(total(study)))
        holds_seconds_later(study, study->very_first);
    return only_lead(study);
}

static bool has_loose_end(const Study *study)
{
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++) {
        if (experiment_chance(&study->of[i]) < loose_end_chance)
            return true;
    }
    return false;
}

static void conclude_by_elimination(const Study *study)
{
    const Count all = total(study);
    const uint64_t passes = all.runs - all.failures;
    const uint64_t fresh_runs = all.runs - study->of[MANY_ATTEMPTS].count.runs;
    if (all.failures == 0)
        conclude(study, CAUSE_STABLE,
                 fresh_runs >= AMPLE_RUNS ? CONFIDENCE_HIGH
                 : all.runs >= AMPLE_RUNS ? CONFIDENCE_MEDIUM
                                          : CONFIDENCE_LOW,
                 "No experiment made it fail. A rarer fault, or one that needs another machine, is still "
                 "possible.");
    else if (passes == 0)
        conclude(study, CAUSE_ALWAYS_FAILS,
                 all.runs >= AMPLE_RUNS_THAT_FAIL ? CONFIDENCE_HIGH : CONFIDENCE_MEDIUM,
                 "It failed in every run. It is not flaky here, unless an older run left something behind.");
    else
        conclude(study, CAUSE_RANDOM,
                 all.failures >= AMPLE_FAILURES && passes >= AMPLE_FAILURES && fresh_runs >= AMPLE_RUNS &&
                         !has_loose_end(study)
                     ? CONFIDENCE_MEDIUM
                     : CONFIDENCE_LOW,
                 "It fails now and then, and neither order, timing nor memory changed how often. Look for "
                 "random numbers, the clock, process IDs or an outside service.");
}

void diagnosis_make(Diagnosis *diagnosis, Runner *runner)
{
    *diagnosis = (Diagnosis){0};
    for (size_t i = 0; i < EXPERIMENT_COUNT; i++)
        diagnosis->experiments[i] = designs[i].experiment;
    Study study = {.runner = runner, .diagnosis = diagnosis, .of = diagnosis->experiments};
    if (make_first_runs(&study)) {
        conclude(&study, CAUSE_NOT_REPEATABLE, CONFIDENCE_HIGH,
                 "It passes and fails by turns: a pass leaves something outside the process, and a failure "
                 "clears it.");
        return;
    }
    survey(&study);
    if (explain_by_lasting_change(&study))
        return;
    static Experiment *(*const stages[])(const Study *study) = {try_the_obvious, try_disturbances,
                                                                try_company, try_persistence};
    for (size_t i = 0; i < sizeof stages / sizeof stages[0]; i++) {
        const Experiment *decisive = stages[i](&study);
        if (decisive != NULL) {
            conclude_from(&study, decisive);
            return;
        }
    }
    conclude_by_elimination(&study);
}
