#include "preload/adapters/check/layout.h"

#include "preload/hooking/segments.h"

#include <stdlib.h>
#include <string.h>

enum { OLDEST_MINOR = 10, FIRST_WITH_TAGS = 11, FIRST_WITH_TTEST = 13, NEWEST_MINOR = 15 };

typedef enum Era { ERA_UNKNOWN, ERA_BEFORE_0_13, ERA_FROM_0_13 } Era;

static Era era;
static bool has_tags;

static bool has(size_t index)
{
    return check_symbols[index].address != NULL || check_symbols[index].is_altered;
}

const char *layout_examine(const Module *module)
{
    const int *major = check_symbols[CHECK_MAJOR].address;
    const int *minor = check_symbols[CHECK_MINOR].address;
    /* The linker may have dropped the version; layout_is_sound() then tells the era from a test. */
    era = ERA_UNKNOWN;
    has_tags = has(CHECK_RUN_TAGGED) || has(CHECK_TAG_LIST);
    /* GStreamer's copy has moved on from the number that it still carries. */
    if (minor != NULL && !module_is_called(module, "libgstcheck-")) {
        if ((major != NULL && *major != 0) || *minor < OLDEST_MINOR || *minor > NEWEST_MINOR)
            return "this version of Check is not one of 0.10 to 0.15, so its layout is unknown";
        era = *minor >= FIRST_WITH_TTEST ? ERA_FROM_0_13 : ERA_BEFORE_0_13;
        has_tags = *minor >= FIRST_WITH_TAGS;
    }
    /* The shorter run functions may have been inlined into their callers, so the one they lead to must be
     * there. */
    if (!has(has_tags ? CHECK_RUN_TAGGED : CHECK_RUN))
        return "Check's runner has been inlined or has no symbol; build Check without link-time optimisation";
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
                           registration->from_0_13.signal != 0 || registration->from_0_13.exit_value != 0};
    return (TestFacts){registration->before_0_13.name, registration->before_0_13.function,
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
