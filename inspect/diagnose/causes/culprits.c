#include "inspect/diagnose/causes/culprits.h"

#include "preload/base/key.h"

#include <string.h>

typedef struct Bisection {
    Runner *runner;
    Conditions conditions; /* its other_tests is rewritten for each question */
    Outcome outcome;
    uint64_t tries;
    TestList suspects;
    const char *found[MOST_CULPRITS]; /* latest first */
    size_t found_count;
} Bisection;

/* With the first `suspect_count` suspects and those found so far, but for `left_out`. */
static bool shows_outcome(Bisection *bisection, size_t suspect_count, const char *left_out)
{
    TestList *other_tests = &bisection->conditions.other_tests;
    memcpy(other_tests->items, bisection->suspects.items, suspect_count * sizeof *other_tests->items);
    other_tests->count = suspect_count;
    for (size_t i = 0; i < bisection->found_count; i++) {
        if (bisection->found[i] != left_out)
            other_tests->items[other_tests->count++] = bisection->found[i];
    }
    for (uint64_t i = 0; i < bisection->tries; i++) {
        bisection->conditions.seed = random_next(&bisection->runner->random) >> 32;
        if (runner_run(bisection->runner, &bisection->conditions).last == bisection->outcome)
            return true;
    }
    return false;
}

/* Finds the shortest prefix of the suspects that shows the outcome. Its last test is a culprit. */
static void find_latest(Bisection *bisection)
{
    size_t too_few = 0;
    size_t enough = bisection->suspects.count;
    while (enough - too_few > 1) {
        const size_t middle = too_few + (enough - too_few) / 2;
        *(shows_outcome(bisection, middle, NULL) ? &enough : &too_few) = middle;
    }
    bisection->found[bisection->found_count++] = bisection->suspects.items[enough - 1];
    bisection->suspects.count = enough - 1;
}

/* A test can be needed only to undo what another did, which has since been left out. */
static void drop_unneeded(Bisection *bisection)
{
    for (size_t i = 0; i + 1 < bisection->found_count;) {
        if (shows_outcome(bisection, 0, bisection->found[i]))
            memmove(&bisection->found[i], &bisection->found[i + 1],
                    (--bisection->found_count - i) * sizeof *bisection->found);
        else
            i++;
    }
}

TestList culprits_find(Runner *runner, const Conditions *conditions, Outcome outcome, uint64_t tries)
{
    Bisection bisection = {runner, *conditions, outcome, tries, conditions->other_tests, {0}, 0};
    bisection.conditions.other_tests.items =
        arena_alloc(&runner->arena, bisection.suspects.count, sizeof(const char *));
    runner->activity = "bisecting the other tests";
    do {
        if (bisection.found_count == MOST_CULPRITS)
            return (TestList){0};
        find_latest(&bisection);
    } while (bisection.suspects.count > 0 && !shows_outcome(&bisection, 0, NULL));
    drop_unneeded(&bisection);
    TestList culprits = {0};
    for (size_t i = bisection.found_count; i-- > 0;)
        vector_add_in(&runner->arena, &culprits, bisection.found[i]);
    return culprits;
}
