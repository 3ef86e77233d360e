#include "preload/frameworks/unity.h"

/* The variable `Unity` holds a jmp_buf, which has this size on x86-64 and is larger on AArch64. */
enum { SMALLEST_JUMP_BUFFER = 200 };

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
    const size_t needed = facts[UNITY_STATE].is_defined ? found.runner : UNITY_STATE;
    if (!symbol_is_present(&facts[needed]))
        found = (Examination){.fault = COPY_LACKS_SYMBOL, .missing = symbols[needed].name};
    else if (facts[UNITY_STATE].size < SMALLEST_JUMP_BUFFER)
        found.fault = COPY_LACKS_FEATURE, found.missing = "setjmp()";
    return found;
}

const Framework unity_framework = {
    .name = "Unity",
    .word = "unity",
    .versions = "2.4 to 2.7",
    .exports = NAMES("UnityConcludeTest"),
    /* A copy without setjmp() cannot be hooked. It is known by its way of printing, so that we can say so. */
    .imports = NAMES("_setjmp|putchar|putc", "longjmp|__longjmp_chk|putchar|putc"),
    .has_common_imports = true,
    .strings = NAMES(" Ignored .", " Failures .", "-----------------------."),
    .symbols = symbols,
    .symbol_count = UNITY_SYMBOL_COUNT,
    .examine = examine,
};
FRAMEWORK(unity_framework);
