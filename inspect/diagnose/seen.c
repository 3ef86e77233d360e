#include "inspect/diagnose/seen.h"

#include "inspect/diagnose/causes/order.h"
#include "inspect/lib/json.h"
#include "preload/base/status.h"
#include "preload/contract/settings/setting_table.h"

enum { RUNS_AS_SEEN = 4 };

/* These start from the seed that failed. A mode makes the same choices with or without the others. */
static const ExperimentName fillings[] = {HEAP_CHAOS, STACK_CHAOS};

static bool has_mode(const char *chaos, const char *mode)
{
    return strstr(chaos, mode) != NULL || strstr(chaos, "all") != NULL;
}

void seen_read(Study *study)
{
    Runner *runner = study->runner;
    const char *path = getenv(VARIABLE_SEEN);
    if (path == NULL)
        return;
    json_error_t error;
    json_t *seen = json_load_file(path, 0, &error);
    if (seen == NULL)
        runner_give_up(runner, STATUS_BAD_INPUT, "cannot read %s: %s", path, error.text);
    const json_t *settings = json_object_get(seen, "settings");
    const char *chaos = json_get_string(settings, SETTING_PREFIX "CHAOS", "");
    Experiment *as_seen = &study->of[AS_SEEN];
    Conditions *conditions = &as_seen->conditions;
    conditions->seed = strtoull(json_get_string(settings, SETTING_PREFIX "SEED", "0"), NULL, 10);
    /* For a test that fails alone, it is the run that passed which tells something. */
    const bool looks_for_pass = study->very_first == FAILED && json_object_get(seen, "passedAfter") != NULL;
    conditions->shuffles = !looks_for_pass && json_object_get(settings, SETTING_PREFIX "SHUFFLE") != NULL;
    as_seen->keeps_seed = true;
    if (looks_for_pass)
        as_seen->label = designs[AFTER_EARLIER_TESTS].experiment.label;
    const json_t *before = json_object_get(seen, looks_for_pass ? "passedAfter" : "before");
    for (size_t i = 0; i < json_array_size(before); i++) {
        const char *id = json_string_value(json_array_get(before, i));
        if (id != NULL)
            vector_add_in(&runner->arena, &conditions->other_tests, arena_string(&runner->arena, id));
    }
    conditions->runs_everything = !runner_can_select(runner, conditions->other_tests);
    for (size_t i = 0; i < COUNT_OF(fillings); i++) {
        Experiment *filled = &study->of[fillings[i]];
        filled->keeps_seed = has_mode(chaos, filled->conditions.chaos);
        filled->conditions.seed = conditions->seed;
    }
    study->traits |= SIGN_FAILED_BEFORE;
    if (has_mode(chaos, "sched") || has_mode(chaos, "cpu"))
        study->traits |= SIGN_FAILED_UNDER_PAUSES;
    json_decref(seen);
}

bool seen_try(const Study *study)
{
    Experiment *as_seen = &study->of[AS_SEEN];
    if (count_is_mixed(study->of[ALONE].count) || !conditions_have_other_tests(&as_seen->conditions))
        return false;
    const Outcome sought = outcome_opposite(study->very_first);
    for (int run = 0; run < RUNS_AS_SEEN && (run == 0 || !study_is_overdue(study)); run++) {
        if (experiment_run(study->runner, as_seen) == sought)
            return (run == 0 && experiment_run(study->runner, as_seen) == sought &&
                    order_try_known_order(study, as_seen)) ||
                   (study_compare_one(study, AS_SEEN, CONFIRMING_ROUNDS) != NULL &&
                    order_conclude_unless_memory(study, as_seen));
        as_seen->keeps_seed = false;
    }
    /* What freed memory holds differs from one start to the next. */
    return as_seen->conditions.shuffles && sought == FAILED && order_try_freed_memory(study, as_seen);
}
