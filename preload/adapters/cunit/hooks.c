/* The functions of CUnit that we stand in for. Its Basic, Automated and Console runners all go through them.
 */
#include "preload/adapters/cunit/run.h"
#include "preload/base/keep_errno.h"
#include "preload/runner/adapter.h"

static bool writes_xml;

int CU_run_all_tests(void)
{
    (void)ORIGINAL(CU_run_all_tests, &cunit_adapter, CUNIT_RUN_ALL);
    return cunit_run((CunitRequest){.extent = RUN_ALL, .writes_xml = writes_xml});
}

int CU_run_suite(CU_Suite *suite)
{
    (void)ORIGINAL(CU_run_suite, &cunit_adapter, CUNIT_RUN_SUITE);
    return cunit_run((CunitRequest){.extent = RUN_SUITE, .suite = suite});
}

int CU_run_test(CU_Suite *suite, CU_Test *test)
{
    (void)ORIGINAL(CU_run_test, &cunit_adapter, CUNIT_RUN_TEST);
    return cunit_run((CunitRequest){.extent = RUN_TEST, .suite = suite, .test = test});
}

void CU_automated_run_tests(void)
{
    __typeof__(&CU_automated_run_tests) original =
        ORIGINAL(CU_automated_run_tests, &cunit_adapter, CUNIT_RUN_AUTOMATED);
    /* This attempt will be discarded, and opening the file would empty another's. */
    if (cunit_adapter.is_hooked && loop_state().mutes_reports) {
        cunit_run((CunitRequest){.extent = RUN_ALL});
        return;
    }
    const bool wrote_xml = writes_xml;
    writes_xml = true;
    original();
    writes_xml = wrote_xml;
}

static int own_CU_assertImplementation(int holds, unsigned line, const char *condition, const char *file,
                                       const char *function, int is_fatal)
{
    if (!holds && cunit_is_in_test()) {
        KEEP_ERRNO;
        debugger_offer();
        cunit_note_failure(condition);
    }
    return CUNIT(CU_assertImplementation, CUNIT_ASSERT)(holds, line, condition, file, function, is_fatal);
}

OWN_NAME(CU_run_all_tests);
OWN_NAME(CU_run_suite);
OWN_NAME(CU_run_test);
OWN_NAME(CU_automated_run_tests);

static Symbol symbols[CUNIT_SYMBOL_COUNT] = {
    [CUNIT_RUN_ALL] = HOOK(CU_run_all_tests),       [CUNIT_RUN_SUITE] = HOOK(CU_run_suite),
    [CUNIT_RUN_TEST] = HOOK(CU_run_test),           [CUNIT_RUN_AUTOMATED] = HOOK(CU_automated_run_tests),
    [CUNIT_ASSERT] = HOOK(CU_assertImplementation),
};

Adapter cunit_adapter = {.framework = &cunit_framework, .symbols = symbols};
ADAPTER(cunit_adapter);
