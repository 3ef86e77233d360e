#include "inspect/diagnose/causes/culprits.h"

#include "preload/base/key.h"

#include <string.h>

typedef struct Search {
    Runner *runner;
    Conditions conditions; /* its other_tests is rewritten for each question */
    Outcome outcome;
    uint64_t tries;
    TestList suspects;
    const char *found[MOST_CULPRITS]; /* latest first */
    size_t found_count;
} Search;

/* With the first `suspect_count` suspects and those found so far, but for `left_out`. */
static bool shows_outcome(Search *search, size_t suspect_count, const char *left_out)
{
    TestList *other_tests = &search->conditions.other_tests;
    memcpy(other_tests->ids, search->suspects.ids, suspect_count * sizeof *other_tests->ids);
    other_tests->count = suspect_count;
    for (size_t i = 0; i < search->found_count; i++) {
        if (search->found[i] != left_out)
            other_tests->ids[other_tests->count++] = search->found[i];
    }
    for (uint64_t i = 0; i < search->tries; i++) {
        search->conditions.seed = random_next(&search->runner->random) >> 32;
        if (runner_run(search->runner, &search->conditions).last == search->outcome)
            return true;
    }
    return false;
}

/* The suspects together are enough, and none of them is too few. The shortest run that is enough ends in a
 * culprit. */
static void find_latest(Search *search)
{
    size_t too_few = 0;
    size_t enough = search->suspects.count;
    while (enough - too_few > 1) {
        const size_t middle = too_few + (enough - too_few) / 2;
        *(shows_outcome(search, middle, NULL) ? &enough : &too_few) = middle;
    }
    search->found[search->found_count++] = search->suspects.ids[enough - 1];
    search->suspects.count = enough - 1;
}

/* A test can be needed only to undo what another did, which has since been left out. */
static void drop_bystanders(Search *search)
{
    for (size_t i = 0; i + 1 < search->found_count;) {
        if (shows_outcome(search, 0, search->found[i]))
            memmove(&search->found[i], &search->found[i + 1],
                    (--search->found_count - i) * sizeof *search->found);
        else
            i++;
    }
}

TestList culprits_find(Runner *runner, const Conditions *conditions, Outcome outcome, uint64_t tries)
{
    Search search = {runner, *conditions, outcome, tries, conditions->other_tests, {0}, 0};
    search.conditions.other_tests.ids =
        arena_alloc(&runner->arena, search.suspects.count, sizeof(const char *));
    runner->activity = "bisecting the other tests";
    do {
        if (search.found_count == MOST_CULPRITS)
            return (TestList){0};
        find_latest(&search);
    } while (search.suspects.count > 0 && !shows_outcome(&search, 0, NULL));
    drop_bystanders(&search);
    TestList culprits = {0};
    for (size_t i = search.found_count; i-- > 0;)
        test_list_add(&culprits, &runner->arena, search.found[i]);
    return culprits;
}
