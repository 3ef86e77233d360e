/* What is known of each test and each unit. It outlives every attempt, and grows only with their number. */
#ifndef REPEAT_SUPERVISOR_RECORD_RESULTS_H
#define REPEAT_SUPERVISOR_RECORD_RESULTS_H

#include "preload/base/vector.h"
#include "preload/supervisor/record/names.h"

/* A TestOutcome that owns its strings. */
typedef struct KeptOutcome {
    TestOutcome outcome;
    char *storage;
    size_t capacity;
} KeptOutcome;

/* The settings by which one failure is judged. */
typedef struct RetryTerms {
    uint64_t attempts; /* 0 when it may not be repeated */
    unsigned retry_on;
    const char *retry_message;
    const char *reason;
    bool flaky_fails;
} RetryTerms;

typedef struct UnitRecord UnitRecord;

typedef struct TestRecord {
    const char *id;
    Key code;
    RetryTerms terms;
    bool has_timeout;
    bool is_muted; /* its failure is then not counted in `failures` */
    UnitRecord *unit;
    size_t index; /* in its unit */

    uint64_t runs;
    uint64_t failures;
    uint64_t passes;
    KeptOutcome last_failure;
    Nanoseconds last_duration;
    uint64_t folded_passes;
    uint64_t folded_skips;

    Result result; /* the one that follows the verdict */
} TestRecord;

struct UnitRecord {
    const char *name;
    Settings settings;
    RetryTerms terms;
    Vector(TestRecord *) tests;
    Vector(Key) fixtures;
    Nanoseconds started;
    Nanoseconds elapsed;     /* until the verdict */
    bool has_whole_attempts; /* each starts the program anew, and runs it to its exit */

    Tally tally;
    uint64_t attempts_begun;
    struct AttemptRecord *suspended; /* what is known of the attempt that is to be resumed, or NULL */
    uint64_t folded;
    bool has_unreported_folds;
    bool has_warned;
    bool has_fatal_finding; /* a tool would have given an attempt a bad status at exit */
    /* Failures that were in no test. */
    uint64_t outside_failures;
    KeptOutcome last_outside_failure;
    const char *outside_fixture;
    Key outside_owner; /* of the ID of that fixture's case */

    Verdict verdict;
    uint64_t accepted_attempt; /* the one that the program went on from; 0 after a replay */
    uint64_t accepted_outside_failures;
    UnitRecord *next;
};

typedef struct Results {
    Table(TestRecord) tests;
    Table(UnitRecord) units;
    Table(const UnitRecord *) fixture_users; /* the latest unit to hold each fixture */
    UnitRecord *first_unit;                  /* they are linked in the order in which they began */
    UnitRecord *last_unit;
    Names names;
    bool has_warned_of_dwarf;
    bool is_red;
    /* Each failure outside every attempt gets a unit of its own. */
    uint64_t late_units;
    uint64_t late_failures; /* those that the framework has counted */
} Results;

void outcome_keep(KeptOutcome *kept, const TestOutcome *outcome);

TestRecord *results_add_test(Results *results, Key key, const char *id, Key code);
TestRecord *results_find_test(Results *results, Key key);
/* `lead` gives the settings; NULL takes those of the program. */
UnitRecord *results_add_unit(Results *results, Key key, const char *name, Scope scope,
                             const TestRecord *lead);
UnitRecord *results_find_unit(Results *results, Key key);

/* Both pass over what the unit holds already. */
void unit_add_test(UnitRecord *unit, TestRecord *test);
void unit_add_fixture(Results *results, UnitRecord *unit, Key code);
/* For a unit that holds nothing that may be repeated. */
void unit_limit_to_one_attempt(UnitRecord *unit);

#endif
