#include "inspect/diagnose/conditions.h"

#include "preload/contract/patterns/pattern.h"
#include "preload/contract/variables.h"

#include <assert.h>
#include <string.h>

static size_t position_of(const Conditions *conditions, const char *name)
{
    size_t position = 0;
    while (conditions->variables[position].name != NULL &&
           strcmp(conditions->variables[position].name, name) != 0)
        position++;
    return position;
}

void conditions_set(Conditions *conditions, const char *name, const char *value)
{
    const size_t position = position_of(conditions, name);
    assert(position < MOST_VARIABLES);
    conditions->variables[position] = (Variable){name, value};
}

const char *conditions_get(const Conditions *conditions, const char *name)
{
    return conditions->variables[position_of(conditions, name)].value;
}

bool conditions_run_twice(const Conditions *conditions)
{
    return conditions->repetition == TWO_RUNS_IN_A_ROW || conditions->repetition == TWO_RUNS_AT_ONCE;
}

bool conditions_have_other_tests(const Conditions *conditions)
{
    return conditions->runs_everything || conditions->other_tests.count > 0;
}

bool conditions_use_seed(const Conditions *conditions)
{
    return conditions->chaos != NULL ||
           (conditions->shuffles && conditions_get(conditions, VARIABLE_RUNS_LAST) == NULL);
}

void conditions_add_selection(Text *text, const Conditions *conditions, const char *target)
{
    for (size_t i = 0; i < conditions->other_tests.count; i++) {
        pattern_add_literal(text, conditions->other_tests.items[i]);
        text_add(text, ",");
    }
    pattern_add_literal(text, target);
}
