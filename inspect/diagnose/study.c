#include "inspect/diagnose/study.h"

enum { ROUNDS_WHILE_ALL_FAIL = 20, MOST_TRACED_RUNS = 8 };

static const double high_confidence = 0.001;
static const double medium_confidence = 0.02;

void lineup_add(Lineup *lineup, Experiment *experiment, bool is_possible)
{
    if (is_possible)
        lineup->members[lineup->count++] = experiment;
}

Experiment *study_compare(const Study *study, const Lineup *lineup, uint64_t rounds)
{
    return experiments_compare(study->runner, &study->of[ALONE], lineup->members, lineup->count, rounds);
}

Experiment *study_compare_one(const Study *study, ExperimentName name, uint64_t rounds)
{
    return study_compare(study, &(Lineup){{&study->of[name]}, 1}, rounds);
}

Outcome study_screen(const Study *study, ExperimentName screening, Conditions conditions)
{
    study->of[screening].conditions = conditions;
    return experiment_run(study->runner, &study->of[screening]);
}

Experiment *study_design(const Study *study, ExperimentName name, const char *label, Conditions conditions)
{
    Experiment *experiment = &study->of[name];
    *experiment = designs[name].experiment;
    experiment->conditions = conditions;
    if (label != NULL)
        experiment->label = label;
    return experiment;
}

bool study_confirm(const Study *study, Experiment *suspect, Experiment *control)
{
    if (suspect->requirement == ANY_DIFFERENCE)
        suspect->requirement = OPPOSITE_OUTCOME;
    if (experiments_compare(study->runner, control, &suspect, 1, CONFIRMING_ROUNDS) != NULL)
        return true;
    suspect->count = suspect->control = (Count){0};
    if (control->is_side_study)
        control->count = (Count){0};
    return false;
}

Trace study_trace(const Study *study, Conditions conditions, Outcome outcome)
{
    conditions.is_traced = true;
    study->runner->activity = "tracing";
    for (unsigned i = 0; i < MOST_TRACED_RUNS; i++) {
        if (runner_run(study->runner, &conditions).last == outcome)
            return runner_read_trace(study->runner);
    }
    return (Trace){0};
}

bool study_gains_from_snapshots(const Study *study)
{
    return study->runner->request.rounds > CONFIRMING_ROUNDS && study->of[ALONE].count.failures == 0 &&
           study->of[ALONE].shortest_duration < 100 * MILLISECOND;
}

Count study_total(const Study *study)
{
    Count sum = {0};
    for (const Experiment *experiment = study->of; experiment < study->of + EXPERIMENT_COUNT; experiment++) {
        if (experiment->is_side_study)
            continue;
        sum.runs += experiment->count.runs;
        sum.failures += experiment->count.failures;
    }
    return sum;
}

uint64_t study_rounds(const Study *study)
{
    const uint64_t rounds = study->runner->request.rounds;
    return count_all_failed(study_total(study)) && rounds > ROUNDS_WHILE_ALL_FAIL ? ROUNDS_WHILE_ALL_FAIL
                                                                                  : rounds;
}

bool study_is_overdue(const Study *study)
{
    return study->runner->has_left_out_runs || clock_now() > study->runner->slice_ends;
}

bool study_conclude(const Study *study, Cause cause, Confidence confidence, const char *explanation,
                    const char *remedy)
{
    Diagnosis *diagnosis = study->diagnosis;
    diagnosis->cause = cause;
    diagnosis->confidence = confidence;
    diagnosis->explanation = explanation;
    diagnosis->remedy = remedy;
    for (size_t i = 0; cause != CAUSE_STABLE && diagnosis->failing == NULL && i < EXPERIMENT_COUNT; i++) {
        if (study->of[i].count.failures > 0)
            diagnosis->failing = &study->of[i];
    }
    return true;
}

bool study_conclude_from(const Study *study, const Experiment *decisive, const Experiment *control,
                         const Design *design)
{
    study->diagnosis->decisive = decisive;
    study->diagnosis->compared_with = control;
    study->diagnosis->failing = outcome_gained(decisive) == FAILED ? decisive : control;
    return study_conclude(study, design->cause, confidence_in(decisive), design->explanation, design->remedy);
}

Confidence confidence_in(const Experiment *experiment)
{
    const double chance = experiment_chance(experiment);
    return chance < high_confidence     ? CONFIDENCE_HIGH
           : chance < medium_confidence ? CONFIDENCE_MEDIUM
                                        : CONFIDENCE_LOW;
}

Outcome outcome_gained(const Experiment *experiment)
{
    return share_of(experiment->count, FAILED) > share_of(experiment->control, FAILED) ? FAILED : PASSED;
}

Outcome outcome_opposite(Outcome outcome)
{
    return outcome == PASSED ? FAILED : PASSED;
}

bool count_all_failed(Count count)
{
    return count.failures == count.runs;
}
