#include "preload/adapters/cunit/results.h"

#include <stdlib.h>

/* CUnit keeps private pointers to its newest records, so those taken back stay allocated during the run. */
static CU_FailureRecord *taken_back;

static CU_FailureRecord *last_of(CU_FailureRecord *record)
{
    while (record != NULL && record->next != NULL)
        record = record->next;
    return record;
}

CU_RunSummary *cunit_summary(void)
{
    return CUNIT(CU_get_run_summary, CUNIT_GET_SUMMARY)();
}

CU_FailureRecord *cunit_failure_since(const CU_RunSummary *mark)
{
    CU_FailureRecord *record = CUNIT(CU_get_failure_list, CUNIT_GET_FAILURES)();
    for (unsigned i = 0; record != NULL && i < mark->failure_records; i++)
        record = record->next;
    return record;
}

void cunit_results_add_failure(const TestOutcome *outcome)
{
    __typeof__(&CU_assertImplementation) add = CUNIT(CU_assertImplementation, CUNIT_ASSERT);
    add(false, (unsigned)outcome->line, outcome->message != NULL ? outcome->message : "",
        outcome->file != NULL ? outcome->file : "", "", false);
}

void cunit_results_take_back(const CU_RunSummary *mark)
{
    CU_FailureRecord *first = cunit_failure_since(mark);
    if (first != NULL && first->previous == NULL) {
        CUNIT(CU_clear_previous_results, CUNIT_CLEAR_RESULTS)();
    } else if (first != NULL) {
        first->previous->next = NULL;
        last_of(first)->next = taken_back;
        taken_back = first;
    }
    *cunit_summary() = *mark;
}

void cunit_results_take_back_failures(const CU_RunSummary *mark)
{
    const unsigned assertions = cunit_summary()->assertions;
    cunit_results_take_back(mark);
    cunit_summary()->assertions = assertions;
}

void cunit_results_release(void)
{
    while (taken_back != NULL) {
        CU_FailureRecord *record = taken_back;
        taken_back = record->next;
        free(record->file);
        free(record->condition);
        free(record);
    }
}
