#include "preload/contract/frameworks/cunit.h"

#include <stdio.h>

static const FrameworkSymbol symbols[CUNIT_SYMBOL_COUNT] = {
    [CUNIT_RUN_ALL] = {"CU_run_all_tests", HOOKED_INSIDE, true},
    [CUNIT_RUN_SUITE] = {"CU_run_suite", HOOKED_INSIDE, true},
    [CUNIT_RUN_TEST] = {"CU_run_test", HOOKED_INSIDE, true},
    [CUNIT_RUN_AUTOMATED] = {"CU_automated_run_tests", HOOKED_OUTSIDE, true},
    [CUNIT_FORK_OF_CUNITY] = {.name = "CU_SkipImplementation"},
    [CUNIT_FORK_OF_BCUNIT] = {.name = "CU_trace_handler"},
    [CUNIT_GET_ERROR_ACTION] = {.name = "CU_get_error_action"},
    [CUNIT_SET_ERROR_ACTION] = {.name = "CU_set_error_action"},
    [CUNIT_ADD_SUITE_WITH_FIXTURES] = {.name = "CU_add_suite_with_setup_and_teardown"},
    [CUNIT_ASSERT] = {"CU_assertImplementation", HOOKED_BY_PATCH, false},
    [CUNIT_GET_CURRENT_TEST] = {.name = "CU_get_current_test"},
    [CUNIT_GET_SUMMARY] = {.name = "CU_get_run_summary"},
    [CUNIT_GET_FAILURES] = {.name = "CU_get_failure_list"},
    [CUNIT_CLEAR_RESULTS] = {.name = "CU_clear_previous_results"},
    [CUNIT_GET_SUITE_START] = {.name = "CU_get_suite_start_handler"},
    [CUNIT_SET_SUITE_START] = {.name = "CU_set_suite_start_handler"},
    [CUNIT_GET_TEST_START] = {.name = "CU_get_test_start_handler"},
    [CUNIT_SET_TEST_START] = {.name = "CU_set_test_start_handler"},
    [CUNIT_GET_TEST_COMPLETE] = {.name = "CU_get_test_complete_handler"},
    [CUNIT_SET_TEST_COMPLETE] = {.name = "CU_set_test_complete_handler"},
    [CUNIT_GET_SUITE_COMPLETE] = {.name = "CU_get_suite_complete_handler"},
    [CUNIT_SET_SUITE_COMPLETE] = {.name = "CU_set_suite_complete_handler"},
    [CUNIT_GET_ALL_COMPLETE] = {.name = "CU_get_all_test_complete_handler"},
    [CUNIT_SET_ALL_COMPLETE] = {.name = "CU_set_all_test_complete_handler"},
};

/* Test fixtures came with 2.1-3 and changed the layout of a suite. The forks of CUnit have changed it again.
 */
static bool is_known_version(const SymbolFacts *facts)
{
    return !symbol_is_present(&facts[CUNIT_FORK_OF_CUNITY]) &&
           !symbol_is_present(&facts[CUNIT_FORK_OF_BCUNIT]) &&
           symbol_is_present(&facts[CUNIT_ADD_SUITE_WITH_FIXTURES]);
}

static Examination examine(const char *path, const SymbolFacts *facts)
{
    Examination found = {.runner = CUNIT_RUN_ALL};
    if (!is_known_version(facts)) {
        found.fault = COPY_HAS_UNKNOWN_VERSION;
        return found;
    }
    for (size_t i = CUNIT_ASSERT; i < CUNIT_SYMBOL_COUNT; i++) {
        if (!facts[i].is_defined) {
            found.fault = file_name_is_among(path, cunit_framework.libraries) ? COPY_HAS_UNKNOWN_VERSION
                                                                              : COPY_LACKS_SYMBOL;
            found.missing = symbols[i].name;
        }
    }
    return found;
}

static void read_version(const char *path, const SymbolFacts *facts, char version[VERSION_SIZE])
{
    (void)path;
    if (is_known_version(facts))
        snprintf(version, VERSION_SIZE, "%s", cunit_framework.versions);
}

const Framework cunit_framework = {
    .name = "CUnit",
    .word = "cunit",
    .versions = "2.1-3",
    .precedence = 1,
    .capabilities = CAN_DO_ALL,
    .libraries = NAMES("libcunit.so"),
    .exports = NAMES("CU_run_all_tests"),
    .imports = NAMES("clock", "_setjmp|setjmp"),
    .strings = NAMES("CUnit System."),
    .symbols = symbols,
    .symbol_count = CUNIT_SYMBOL_COUNT,
    .examine = examine,
    .read_version = read_version,
};
FRAMEWORK(cunit_framework);
