/* How the test is run in one experiment. Zeroed conditions run it once, alone and undisturbed. */
#ifndef REPEAT_DIAGNOSE_CONDITIONS_H
#define REPEAT_DIAGNOSE_CONDITIONS_H

#include "preload/support/arena.h"
#include "preload/support/clock.h"
#include "preload/support/text.h"

#include <stdbool.h>

typedef struct TestList {
    const char **ids;
    size_t count;
} TestList;

typedef enum Repetition {
    ONCE,
    TWICE_FROM_A_SNAPSHOT, /* the second attempt finds the files of the first */
    TWICE_IN_ONE_PROCESS,  /* and its memory too */
    FOR_A_SECOND,          /* from a snapshot, as often as fits */
} Repetition;

typedef struct Conditions {
    bool runs_everything;
    TestList other_tests; /* the other tests that run */
    const char *chaos;
    bool shuffles;
    uint64_t seed;
    bool fixes_addresses;
    bool has_one_processor;
    Repetition repetition;
} Conditions;

void test_list_add(TestList *list, Arena *arena, const char *id);
bool conditions_use_seed(const Conditions *conditions);
/* The value of REPEAT_ONLY that selects the other_tests and `target`. */
void conditions_add_selection(Text *text, const Conditions *conditions, const char *target);

#endif
