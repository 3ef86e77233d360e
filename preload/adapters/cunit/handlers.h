/*
 * CUnit's message handlers. Its runners print and write their XML from these, so we stand between CUnit and
 * them, and they hear of each test once.
 */
#ifndef REPEAT_ADAPTERS_CUNIT_HANDLERS_H
#define REPEAT_ADAPTERS_CUNIT_HANDLERS_H

#include "preload/adapters/cunit/api.h"

typedef struct Handlers {
    void (*suite_start)(CU_Suite *suite);
    void (*test_start)(CU_Test *test, CU_Suite *suite);
    void (*test_complete)(CU_Test *test, CU_Suite *suite, CU_FailureRecord *failures);
    void (*suite_complete)(CU_Suite *suite, CU_FailureRecord *failures);
    void (*all_complete)(CU_FailureRecord *failures);
} Handlers;

/* Each may be NULL. */
extern Handlers program_handlers;

/* Call again after any of the program's code, which may have set handlers of its own. */
void handlers_take_over(const Handlers *ours);
void handlers_give_back(const Handlers *ours);

/* Keeps a test's start and completion from the program's handlers, until its attempt is accepted. */
void handlers_hold_test(CU_Test *test, CU_FailureRecord *failures);
void handlers_release_tests(CU_Suite *suite);
void handlers_discard_tests(void);

#endif
