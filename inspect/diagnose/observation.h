/* What the event files of one run say about the test under study. */
#ifndef REPEAT_DIAGNOSE_OBSERVATION_H
#define REPEAT_DIAGNOSE_OBSERVATION_H

#include "inspect/diagnose/conditions.h"

typedef enum Outcome { NOT_RUN, PASSED, FAILED } Outcome;

typedef struct Symptom {
    const char *result; /* NULL when nothing failed */
    const char *message;
    const char *file;
    uint64_t line;
    bool is_from_stack; /* one fault can crash or hang in many places */
} Symptom;

typedef struct Count {
    uint64_t runs;
    uint64_t failures;
} Count;

/* A failed setup that keeps the test from running counts as a failure of the test. */
typedef struct Observation {
    bool is_hooked;
    bool has_timeout; /* of any test */
    size_t programs;  /* how many ran a test of that ID */
    bool was_skipped;
    bool was_cut_off; /* for lack of time, so that nothing but a pass and the lists can be trusted */
    Count count;
    Outcome first;
    Outcome last;
    Symptom symptom;         /* of the first failure */
    uint64_t failed_attempt; /* its number; 0 for none */
    bool failed_after_test;  /* the test passed, but then its teardown or the program failed */
    Nanoseconds duration;    /* of the test, the last time that it ran */

    /* Only when asked for, and from the program that holds the test if any does. */
    TestList started;
    TestList earlier; /* up to the test, or up to the one that ended the program before it */
    TestList unit_mates;
} Observation;

typedef struct Question {
    const char *target; /* may be NULL */
    bool lists_tests;
    bool counts_failure_after_test;
} Question;

/* False, with the cause in `error`, when a file cannot be read. */
bool observation_read(Observation *observation, Arena *arena, const char *folder, Question question,
                      Text *error);

void count_add(Count *count, Outcome outcome);
bool count_is_mixed(Count count);
bool symptoms_agree(const Symptom *first, const Symptom *second);

#endif
