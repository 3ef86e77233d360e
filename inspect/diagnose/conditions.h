/* How the test is run in one experiment. Zeroed conditions run it once, alone and undisturbed. */
#ifndef REPEAT_DIAGNOSE_CONDITIONS_H
#define REPEAT_DIAGNOSE_CONDITIONS_H

#include "preload/base/arena.h"
#include "preload/base/clock.h"
#include "preload/base/text.h"
#include "preload/base/vector.h"

#include <stdbool.h>

enum { MOST_VARIABLES = 6 };

typedef Vector(const char *) TestList;

typedef enum Repetition {
    ONCE,
    TWICE_FROM_A_SNAPSHOT, /* the second attempt finds the files of the first */
    TWICE_AFTER_ONE_SETUP, /* and its suite's setup does not run again */
    TWICE_IN_ONE_PROCESS,  /* the second attempt finds the memory of the first too */
    TWO_RUNS_IN_A_ROW,     /* of the whole command */
    TWO_RUNS_AT_ONCE,
    FOR_A_SECOND, /* from a snapshot, as often as fits */
    RETRIED,      /* until it passes, at most three times */
} Repetition;

typedef enum Processors { PROCESSORS_AS_GIVEN, ONE_PROCESSOR_ONLY, EVERY_PROCESSOR } Processors;
typedef enum User { USER_AS_GIVEN, USER_ORDINARY, USER_ROOT, USER_ROOT_WITHOUT_PRIVILEGES } User;

typedef struct Variable {
    const char *name; /* NULL ends a list */
    const char *value;
} Variable;

typedef struct Conditions {
    TestList other_tests; /* that run too */
    bool runs_everything;
    bool shuffles;
    Repetition repetition;

    const char *chaos;
    uint64_t seed;
    uint64_t draws;    /* decides the random numbers that the test draws; 0 leaves them to chance */
    Nanoseconds stall; /* how much longer than usual the test may take */
    time_t clock_at;   /* with `clock` chaos, what the clock shows at the start; 0 for no such second */
    bool fixes_seed;   /* else an experiment chooses a new one for each run */
    bool fixes_draws;

    bool fixes_addresses;
    Processors processors;
    User user;
    const char *umask;
    Variable variables[MOST_VARIABLES + 1];

    bool is_traced;
    bool uses_valgrind;
    bool has_real_network;
    const char *hidden_path; /* removed in the sandbox before the run */
} Conditions;

void conditions_set(Conditions *conditions, const char *name, const char *value);
/* NULL when it is not among the variables. */
const char *conditions_get(const Conditions *conditions, const char *name);
bool conditions_use_seed(const Conditions *conditions);
bool conditions_run_twice(const Conditions *conditions);
bool conditions_have_other_tests(const Conditions *conditions);
/* The value of REPEAT_ONLY that selects the other tests and `target`. */
void conditions_add_selection(Text *text, const Conditions *conditions, const char *target);

#endif
