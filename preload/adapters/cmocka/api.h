/* CMocka's types and the symbols that we use, the same from 1.1 to 2.0 unless noted. */
#ifndef REPEAT_ADAPTERS_CMOCKA_API_H
#define REPEAT_ADAPTERS_CMOCKA_API_H

#include "preload/contract/frameworks/cmocka.h"
#include "preload/runner/adapter.h"

typedef void (*TestFunction)(void **state);
typedef int (*FixtureFunction)(void **state);

typedef struct CMUnitTest {
    const char *name;
    TestFunction function;
    FixtureFunction setup;
    FixtureFunction teardown;
    void *initial_state;
} CMUnitTest;

typedef enum Status { STATUS_NOT_STARTED, STATUS_PASS, STATUS_FAIL, STATUS_ERROR, STATUS_SKIP } Status;

/* Private to CMocka. The pointer that a test is given leads to `state`. */
typedef struct TestState {
    const void *check_point; /* blocks allocated since then must be freed by the end of the teardown */
    const CMUnitTest *test;
    void *state;
    const char *error_message;
    Status status;
    double seconds;
} TestState;

/* The older interface, in 1.x only, lists fixtures among the tests. */
typedef enum StepKind {
    STEP_TEST,
    STEP_SETUP,
    STEP_TEARDOWN,
    STEP_GROUP_SETUP,
    STEP_GROUP_TEARDOWN
} StepKind;

typedef struct UnitTest {
    const char *name;
    TestFunction function;
    StepKind kind;
} UnitTest;

typedef int (*GroupRunner)(const char *name, const CMUnitTest *tests, size_t count, FixtureFunction setup,
                           FixtureFunction teardown);
typedef int (*LegacyRunner)(const UnitTest *tests, size_t count);
typedef int (*StepRunner)(const char *name, TestFunction function, void **state, StepKind kind,
                          const void *check_point);
typedef void (*Printer)(const char *format, ...) __attribute__((format(printf, 1, 2)));

extern Symbol cmocka_symbols[CMOCKA_SYMBOL_COUNT];

static inline bool cmocka_is_version_2(void)
{
    return cmocka_symbols[CMOCKA_ADD_ERROR_2].address != NULL;
}

#endif
