/* The types of CUnit 2.1-3, all of them public, and the functions that we use. */
#ifndef REPEAT_ADAPTERS_CUNIT_API_H
#define REPEAT_ADAPTERS_CUNIT_API_H

#include "preload/contract/frameworks/cunit.h"
#include "preload/runner/adapter.h"

#include <setjmp.h>

typedef void (*CU_TestFunc)(void);
typedef int (*CU_SuiteFunc)(void);

typedef struct CU_Test {
    const char *name;
    int is_active;
    CU_TestFunc function;
    jmp_buf *jump; /* where a fatal assertion goes, or NULL */
    struct CU_Test *next;
    struct CU_Test *previous;
} CU_Test;

typedef struct CU_Suite {
    const char *name;
    int is_active;
    CU_Test *tests;
    CU_SuiteFunc initialize;
    CU_SuiteFunc clean_up;
    CU_TestFunc setup;
    CU_TestFunc teardown;
    unsigned test_count;
    struct CU_Suite *next;
    struct CU_Suite *previous;
    unsigned tests_failed;
    unsigned tests_passed;
} CU_Suite;

enum { CUEA_IGNORE = 0, CUF_ASSERT_FAILED = 5 };

typedef struct CU_FailureRecord {
    int type;
    unsigned line;
    char *file;
    char *condition;
    CU_Test *test;
    CU_Suite *suite;
    struct CU_FailureRecord *next;
    struct CU_FailureRecord *previous;
} CU_FailureRecord;

typedef struct CU_RunSummary {
    char package[50];
    unsigned suites_run;
    unsigned suites_failed;
    unsigned suites_inactive;
    unsigned tests_run;
    unsigned tests_failed;
    unsigned tests_inactive;
    unsigned assertions;
    unsigned assertions_failed;
    unsigned failure_records;
    double seconds;
} CU_RunSummary;

/* Declared for their types only: the library does not link CUnit. */
int CU_assertImplementation(int holds, unsigned line, const char *condition, const char *file,
                            const char *function, int is_fatal);
CU_Test *CU_get_current_test(void);
CU_RunSummary *CU_get_run_summary(void);
CU_FailureRecord *CU_get_failure_list(void);
void CU_clear_previous_results(void);
int CU_get_error_action(void);
void CU_set_error_action(int action);

INTERPOSED int CU_run_all_tests(void);
INTERPOSED int CU_run_suite(CU_Suite *suite);
INTERPOSED int CU_run_test(CU_Suite *suite, CU_Test *test);
INTERPOSED void CU_automated_run_tests(void);

extern Adapter cunit_adapter;

#define CUNIT(function, index) ((__typeof__(&(function)))cunit_adapter.symbols[index].address)

#endif
