#include "preload/contract/frameworks/gtest.h"

/* The object that passes each event on to the listeners. */
#define REPEATER "_ZN7testing8internal17TestEventRepeater"
#define ADD_PART "_ZN7testing8UnitTest17AddTestPartResultENS_14TestPartResult4TypeE"

static const FrameworkSymbol symbols[GTEST_SYMBOL_COUNT] = {
    [GTEST_RUN_ALL] = {"_ZN7testing8UnitTest3RunEv", HOOKED_BY_PATCH, true},
    [GTEST_ON_ITERATION_START] = {REPEATER "20OnTestIterationStartERKNS_8UnitTestEi", HOOKED_BY_PATCH, true},
    [GTEST_ON_SUITE_START] = {REPEATER "16OnTestSuiteStartERKNS_9TestSuiteE", HOOKED_BY_PATCH, true},
    [GTEST_ON_TEST_START] = {REPEATER "11OnTestStartERKNS_8TestInfoE", HOOKED_BY_PATCH, true},
    [GTEST_ON_PART] = {REPEATER "16OnTestPartResultERKNS_14TestPartResultE", HOOKED_BY_PATCH, true},
    [GTEST_ON_TEST_END] = {REPEATER "9OnTestEndERKNS_8TestInfoE", HOOKED_BY_PATCH, true},
    [GTEST_ON_SUITE_END] = {REPEATER "14OnTestSuiteEndERKNS_9TestSuiteE", HOOKED_BY_PATCH, true},
    [GTEST_REPEATER_TABLE] = {.name = "_ZTVN7testing8internal17TestEventRepeaterE", .use = VIRTUAL_TABLE},
    [GTEST_RUN_TEST] = {.name = "_ZN7testing8TestInfo3RunEv"},
    [GTEST_HAS_FAILED] = {.name = "_ZNK7testing10TestResult6FailedEv"},
    [GTEST_HAS_PASSED] = {.name = "_ZNK7testing10TestResult6PassedEv"},
    [GTEST_ADD_PART] = {.name = ADD_PART "PKciRKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEESC_"},
    [GTEST_ADD_PART_WITH_VIEW] =
        {.name = ADD_PART
         "St17basic_string_viewIcSt11char_traitsIcEEiRKNSt7__cxx1112basic_stringIcS5_SaIcEEESC_"},
    [GTEST_SKIP_TEST] = {.name = "_ZN7testing8TestInfo4SkipEv"},
    [GTEST_CLEAR_RESULT] = {.name = "_ZN7testing10TestResult5ClearEv"},
    [GTEST_GET_SUITE] = {.name = "_ZNK7testing8UnitTest12GetTestSuiteEi"},
    [GTEST_LISTENERS] = {.name = "_ZN7testing8UnitTest9listenersEv"},
    [GTEST_GET_SEED] = {.name = "_ZNK7testing8UnitTest11random_seedEv"},
    [GTEST_SHUFFLE_FLAG] = {.name = "_ZN7testing19FLAGS_gtest_shuffleE"},
    [GTEST_SEED_FLAG] = {.name = "_ZN7testing23FLAGS_gtest_random_seedE"},
};

static bool is_callable(const SymbolFacts *facts)
{
    return facts->is_defined && !facts->is_altered;
}

static Examination examine(const char *path, const SymbolFacts *facts)
{
    (void)path;
    Examination found = {.runner = GTEST_RUN_ALL};
    if (!is_callable(&facts[GTEST_HAS_FAILED]) && !is_callable(&facts[GTEST_HAS_PASSED]))
        found.missing = symbols[GTEST_HAS_FAILED].name;
    for (size_t i = GTEST_HAS_FAILED; i-- > 0;) {
        if (symbol_is_hooked(&symbols[i]) ? !symbol_is_present(&facts[i]) : !is_callable(&facts[i]))
            found.missing = symbols[i].name;
    }
    /* Before 1.10 suites were called cases. The names also tell which C++ library's strings it uses. */
    const bool is_older = facts[GTEST_ON_TEST_START].is_defined && !facts[GTEST_ON_SUITE_START].is_defined;
    const bool adds_parts =
        is_callable(&facts[GTEST_ADD_PART]) || is_callable(&facts[GTEST_ADD_PART_WITH_VIEW]);
    if (is_older || (found.missing == NULL && !adds_parts))
        found.fault = COPY_HAS_UNKNOWN_VERSION;
    else if (found.missing != NULL)
        found.fault = COPY_LACKS_SYMBOL;
    return found;
}

const Framework gtest_framework = {
    .name = "GoogleTest",
    .word = "gtest",
    .versions = "1.10 to 1.18 with libstdc++",
    .capabilities = CAN_REPEAT_SUITES | CAN_REPEAT_SUITES_IN_PLACE | CAN_KEEP_SUITE_SETUPS,
    .libraries = NAMES("libgtest.so"),
    .exports = NAMES("_ZN7testing8UnitTest3RunEv"),
    .imports = NAMES("getaddrinfo", "mkstemp|mkstemp64", "pthread_key_create|clone"),
    .rare_imports = "__gxx_personality_v0",
    .strings = NAMES("GTEST_TOTAL_SHARDS.", "GTEST_SHARD_STATUS_FILE."),
    .symbols = symbols,
    .symbol_count = GTEST_SYMBOL_COUNT,
    .examine = examine,
};
FRAMEWORK(gtest_framework);
