#include "preload/contract/frameworks/unity.h"

#include <setjmp.h>

/* The variable `Unity` holds at least two names, six counters and a jmp_buf. */
enum { SMALLEST_STATE = 2 * sizeof(char *) + 6 * sizeof(long) + sizeof(jmp_buf) };

static const FrameworkSymbol symbols[UNITY_SYMBOL_COUNT] = {
    [UNITY_RUN_TEST] = {"UnityDefaultTestRun", HOOKED_BY_PATCH, true},
    [UNITY_RUN_FIXTURE_TEST] = {"UnityTestRunner", HOOKED_BY_PATCH, true},
    [UNITY_CONCLUDE] = {"UnityConcludeTest", HOOKED_BY_PATCH, true},
    [UNITY_STATE] = {.name = "Unity"},
    [UNITY_FAIL] = {.name = "UnityFail"},
    [UNITY_FAIL_BEGIN] = {.name = "UnityTestResultsFailBegin"},
    [UNITY_SETUP] = {.name = "setUp"},
    [UNITY_TEARDOWN] = {.name = "tearDown"},
};

static Examination examine(const char *path, const SymbolFacts *facts)
{
    (void)path;
    Examination found = {.runner = UNITY_RUN_TEST};
    while (found.runner < UNITY_CONCLUDE && !symbol_is_present(&facts[found.runner]))
        found.runner++;
    const size_t size = facts[UNITY_STATE].size;
    const size_t needed = facts[UNITY_STATE].is_defined ? found.runner : UNITY_STATE;
    if (!symbol_is_present(&facts[needed]))
        found = (Examination){.fault = COPY_LACKS_SYMBOL, .missing = symbols[needed].name};
    else if (size < SMALLEST_STATE)
        found = (Examination){.fault = COPY_LACKS_FEATURE,
                              .runner = found.runner,
                              .missing = size < sizeof(jmp_buf) ? "setjmp()" : "counters as wide as a long"};
    return found;
}

const Framework unity_framework = {
    .name = "Unity",
    .word = "unity",
    .versions = "2.4 to 2.7",
    .exports = NAMES("UnityConcludeTest"),
    .imports = NAMES("_setjmp", "longjmp|__longjmp_chk"),
    /* A copy without setjmp() cannot be hooked. It is known by its way of printing, so that we can say so. */
    .other_imports = "putchar|putc",
    .proof = UNITY_STATE,
    .strings = NAMES("-----------------------.", " Ignored .", " Failures ."),
    .symbols = symbols,
    .symbol_count = UNITY_SYMBOL_COUNT,
    .examine = examine,
};
FRAMEWORK(unity_framework);
