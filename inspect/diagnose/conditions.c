#include "inspect/diagnose/conditions.h"

#include "preload/policy/pattern.h"

void test_list_add(TestList *list, Arena *arena, const char *id)
{
    list->ids = arena_grow(arena, list->ids, list->count, sizeof *list->ids);
    list->ids[list->count++] = id;
}

bool conditions_use_seed(const Conditions *conditions)
{
    return conditions->chaos != NULL || conditions->shuffles;
}

void conditions_add_selection(Text *text, const Conditions *conditions, const char *target)
{
    for (size_t i = 0; i < conditions->other_tests.count; i++) {
        pattern_add_literal(text, conditions->other_tests.ids[i]);
        text_add(text, ",");
    }
    pattern_add_literal(text, target);
}
