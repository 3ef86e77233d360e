#include "preload/adapters/check/layout.h"

#include "preload/hooking/segments.h"
#include "preload/runner/adapter.h"

#include <stdlib.h>
#include <string.h>

enum { FIRST_WITH_TTEST = 13 };

typedef enum Era { ERA_UNKNOWN, ERA_BEFORE_0_13, ERA_FROM_0_13 } Era;

static Era era;
static bool has_tags;

const char *layout_prepare(const Module *module, const Examination *examination)
{
    const int *minor = check_symbols[CHECK_MINOR].address;
    /* Without a version to trust, layout_is_sound() tells the era from a test. */
    era = ERA_UNKNOWN;
    if (minor != NULL && !file_name_is_among(module->l_name, check_framework.carriers))
        era = *minor >= FIRST_WITH_TTEST ? ERA_FROM_0_13 : ERA_BEFORE_0_13;
    has_tags = examination->runner == CHECK_RUN_TAGGED;
    return NULL;
}

bool layout_has_tags(void)
{
    return has_tags;
}

static bool list_is_sound(const List *list)
{
    return list != NULL && list->count <= list->capacity && list->last + 1 == (int)list->count &&
           list->items != NULL;
}

static bool is_code(const void *address)
{
    bool found = false;
    module_at(address, &found);
    return found;
}

/* A TTest holds the address of code where a function holds instructions. */
static Era era_of(const Registration *registration)
{
    /* A function need not be aligned as a TTest is. */
    const void *function = NULL;
    memcpy((void *)&function, (const char *)registration->any.subject + offsetof(TTest, function),
           sizeof function);
    if (is_code(function))
        return ERA_FROM_0_13;
    return is_code(registration->any.subject) ? ERA_BEFORE_0_13 : ERA_UNKNOWN;
}

static bool case_is_sound(const TCase *tcase)
{
    if (!list_is_sound(tcase->tests) || !list_is_sound(tcase->unchecked_setups) ||
        !list_is_sound(tcase->unchecked_teardowns) || !list_is_sound(tcase->checked_setups) ||
        !list_is_sound(tcase->checked_teardowns))
        return false;
    if (era == ERA_UNKNOWN && tcase->tests->count > 0)
        era = era_of(tcase->tests->items[0]);
    return era != ERA_UNKNOWN || tcase->tests->count == 0;
}

bool layout_is_sound(const SRunner *runner)
{
    if (!list_is_sound(runner->suites) || !list_is_sound(runner->results) || runner->fork_status > FORK_NEVER)
        return false;
    for (unsigned i = 0; i < runner->suites->count; i++) {
        const List *cases = ((const Suite *)runner->suites->items[i])->cases;
        if (!list_is_sound(cases))
            return false;
        for (unsigned j = 0; j < cases->count; j++) {
            if (!case_is_sound(cases->items[j]))
                return false;
        }
    }
    return true;
}

TestFacts registration_facts(const Registration *registration)
{
    if (era == ERA_UNKNOWN)
        era = era_of(registration);
    if (era == ERA_FROM_0_13)
        return (TestFacts){registration->from_0_13.test->name, registration->from_0_13.test->function,
                           registration->from_0_13.signal,
                           registration->from_0_13.signal != 0 || registration->from_0_13.exit_value != 0};
    return (TestFacts){registration->before_0_13.name, registration->before_0_13.function,
                       registration->before_0_13.signal,
                       registration->before_0_13.signal != 0 || registration->before_0_13.exit_value != 0};
}

Registration registration_for_index(const Registration *registration, int index)
{
    Registration copy = {0};
    memcpy(&copy, registration, era == ERA_FROM_0_13 ? sizeof copy.from_0_13 : sizeof copy.before_0_13);
    copy.any.loop_start = index;
    copy.any.loop_end = index + 1;
    return copy;
}

void registration_wrap(Registration *copy, Code wrapper)
{
    static TTest wrapped;
    if (era != ERA_FROM_0_13) {
        copy->before_0_13.function = wrapper;
        return;
    }
    wrapped = *copy->from_0_13.test;
    wrapped.function = wrapper;
    copy->from_0_13.test = &wrapped;
}

List list_over(void **items, unsigned count)
{
    return (List){.count = count,
                  .capacity = count,
                  .cursor = count > 0 ? 0 : -1,
                  .last = (int)count - 1,
                  .items = items};
}

bool runner_forks(const SRunner *runner)
{
    const char *choice = runner->fork_status == FORK_FROM_ENVIRONMENT ? getenv("CK_FORK") : NULL;
    return runner->fork_status != FORK_NEVER && (choice == NULL || strcmp(choice, "no") != 0);
}
