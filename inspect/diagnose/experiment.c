#include "inspect/diagnose/experiment.h"

#include "preload/base/key.h"
#include "preload/contract/decision.h"
#include <math.h>

static const double risk_of_missing = 0.001;
enum { MOST_RUNS_TO_SEE = 500 };

static double log_choose(uint64_t total, uint64_t chosen)
{
    return lgamma((double)total + 1) - lgamma((double)chosen + 1) - lgamma((double)(total - chosen) + 1);
}

/* The hypergeometric tail: the chance that `first` has at least this many failures if both have the same
 * rate. */
static double upper_tail(Count first, Count second)
{
    const uint64_t failures = first.failures + second.failures;
    const double all_deals = log_choose(first.runs + second.runs, failures);
    double chance = 0;
    for (uint64_t own = first.failures; own <= first.runs && own <= failures; own++)
        chance += exp(log_choose(first.runs, own) + log_choose(second.runs, failures - own) - all_deals);
    return chance;
}

double chance_of_difference(Count first, Count second)
{
    return fmin(1, 2 * fmin(upper_tail(first, second), upper_tail(second, first)));
}

double share_of(Count count, Outcome outcome)
{
    const uint64_t hits = outcome == FAILED ? count.failures : count.runs - count.failures;
    return count.runs == 0 ? 0 : (double)hits / (double)count.runs;
}

uint64_t runs_to_see(double share)
{
    if (share >= 1)
        return 1;
    return share <= 0 ? MOST_RUNS_TO_SEE
                      : (uint64_t)fmin(MOST_RUNS_TO_SEE, ceil(log(risk_of_missing) / log1p(-share)));
}

/* Far below the usual 5%, as several experiments are looked at after every round. */
static const double decisive_chance = 0.0002;
static const double final_chance = 0.002;
static const double promising_chance = 0.05;
static const double nearly_always = 0.9;
static const double tenfold = 10;

enum { EXTENSION = 4 };

Outcome experiment_run(Runner *runner, Experiment *experiment)
{
    Conditions *conditions = &experiment->conditions;
    if (!experiment->keeps_seed && !conditions->fixes_seed)
        conditions->seed = random_next(&runner->random) >> 32;
    /* Two runs with the same draws would choose the same random names. */
    if (!conditions->fixes_draws)
        conditions->draws = runner->decides_draws && !conditions_run_twice(conditions)
                                ? (random_next(&runner->random) >> 32) + 1
                                : 0;
    runner->activity = experiment->label;
    const Observation observation = runner_run(runner, conditions);
    if (conditions->repetition == FOR_A_SECOND) {
        experiment->count.runs += observation.count.runs;
        experiment->count.failures += observation.count.failures;
    } else {
        count_add(&experiment->count, observation.last);
    }
    if (observation.count.failures > 0 && (experiment->symptom.result == NULL || experiment->keeps_seed)) {
        experiment->symptom = observation.symptom;
        experiment->failing_conditions = *conditions;
    }
    if (observation.count.failures > 0) {
        const uint64_t earlier = observation.failed_attempt > 0 ? observation.failed_attempt - 1 : 0;
        experiment->failing_seed = attempt_seed(conditions->seed, earlier + 1);
        experiment->failing_draws =
            conditions->draws != 0 ? conditions->draws + earlier * DRAWS_OF_NEXT_ATTEMPT : 0;
    } else if (observation.last == PASSED) {
        experiment->passing_draws = conditions->draws;
    }
    if (observation.duration > 0 &&
        (experiment->shortest_duration == 0 || observation.duration < experiment->shortest_duration))
        experiment->shortest_duration = observation.duration;
    return observation.last;
}

bool experiment_meets_requirement(const Experiment *experiment)
{
    const Count count = experiment->count;
    const Count control = experiment->control;
    const Outcome gained = share_of(count, FAILED) > share_of(control, FAILED) ? FAILED : PASSED;
    switch (experiment->requirement) {
    case TENFOLD_DIFFERENCE:
        return share_of(count, gained) >= tenfold * share_of(control, gained);
    case SAME_EVERY_TIME:
        return !count_is_mixed(count);
    case FAILS_EVERY_TIME:
        return count.failures == count.runs && control.failures == 0;
    case NEVER_PASSES:
        return count.failures == count.runs;
    case MOSTLY_PASSES:
        return gained == PASSED && share_of(count, PASSED) > 0.5;
    case OPPOSITE_OUTCOME:
        return count.runs == 0 ||
               (share_of(count, gained) >= nearly_always && 1 - share_of(control, gained) >= nearly_always);
    default:
        return true;
    }
}

double experiment_chance(const Experiment *experiment)
{
    return experiment_meets_requirement(experiment)
               ? chance_of_difference(experiment->count, experiment->control)
               : 1;
}

static bool has_one_stray_at_most(const Experiment *experiment)
{
    const Count count = experiment->count;
    const Count control = experiment->control;
    const uint64_t strays = count.runs - count.failures + control.failures;
    return strays <= 1 || count.runs + control.runs - strays <= 1;
}

static bool is_worth_running(const Experiment *experiment, const Experiment *control)
{
    if (experiment->requirement == SAME_EVERY_TIME)
        return count_is_mixed(control->count) && experiment_meets_requirement(experiment);
    if (experiment->requirement == MOSTLY_PASSES)
        return control->count.failures > 0;
    /* One stray outcome must not end the experiment while it can still reach nine in ten. */
    if (experiment->requirement == OPPOSITE_OUTCOME)
        return experiment_meets_requirement(experiment) || has_one_stray_at_most(experiment);
    return (experiment->requirement != FAILS_EVERY_TIME && experiment->requirement != NEVER_PASSES) ||
           experiment_meets_requirement(experiment);
}

/* Whether one side has shown an outcome that the other never has. */
static bool stands_apart(const Experiment *experiment)
{
    const Count count = experiment->count;
    const Count control = experiment->control;
    return experiment_meets_requirement(experiment) && count.runs > 0 &&
           ((count.failures == 0) != (control.failures == 0) ||
            (count.failures == count.runs) != (control.failures == control.runs));
}

static bool shows_strong_promise(const Experiment *experiment)
{
    return experiment_chance(experiment) < promising_chance ||
           (stands_apart(experiment) && has_one_stray_at_most(experiment));
}

static bool gets_another_round(const Runner *runner, const Experiment *experiment, bool is_extra,
                               Nanoseconds began)
{
    const Nanoseconds now = clock_now();
    if (shows_strong_promise(experiment))
        return now - began < runner->request.duration * EXTENSION;
    return stands_apart(experiment) ? now < runner->slice_ends + runner->slice
                                    : !is_extra && now < runner->slice_ends;
}

static void run_round(Runner *runner, Experiment *control, Experiment **members, size_t count)
{
    members[count++] = control;
    Outcome of_control = NOT_RUN;
    const Outcome unusual = share_of(control->count, FAILED) > 0.5 ? PASSED : FAILED;
    for (size_t left = count; left > 0; left--) {
        Experiment **chosen = &members[random_next(&runner->random) % left];
        Experiment *member = *chosen;
        *chosen = members[left - 1];
        members[left - 1] = member;
        const Outcome outcome = experiment_run(runner, member);
        /* A seed is kept while it changes the outcome. That finds a real effect sooner, and cannot create a
         * false one. */
        member->keeps_seed = outcome == unusual && conditions_use_seed(&member->conditions);
        if (member == control)
            of_control = outcome;
    }
    for (size_t i = 0; i < count; i++) {
        if (members[i] != control)
            count_add(&members[i]->control, of_control);
    }
}

static Experiment *clearest(Experiment *const *experiments, size_t count, double limit)
{
    Experiment *best = NULL;
    for (size_t i = 0; i < count; i++) {
        const double chance = experiment_chance(experiments[i]);
        if (chance < limit) {
            best = experiments[i];
            limit = chance;
        }
    }
    return best;
}

Experiment *experiments_compare(Runner *runner, Experiment *control, Experiment *const *experiments,
                                size_t count, uint64_t rounds)
{
    const Nanoseconds began = clock_now();
    for (uint64_t round = 0; round < rounds * EXTENSION; round++) {
        Experiment *members[MOST_EXPERIMENTS_AT_ONCE + 1];
        size_t member_count = 0;
        for (size_t i = 0; i < count; i++) {
            if (is_worth_running(experiments[i], control) &&
                (round == 0 || gets_another_round(runner, experiments[i], round >= rounds, began)))
                members[member_count++] = experiments[i];
        }
        if (member_count == 0 || runner->has_left_out_runs)
            break;
        run_round(runner, control, members, member_count);
        Experiment *winner = clearest(experiments, count, decisive_chance);
        if (winner != NULL)
            return winner;
    }
    /* A lead that the limit has cut short is still the best answer, with the confidence that it has earned.
     */
    return clearest(experiments, count,
                    runner->has_left_out_runs && count == 1 ? promising_chance : final_chance);
}
