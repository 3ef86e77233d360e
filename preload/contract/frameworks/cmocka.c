#include "preload/contract/frameworks/cmocka.h"

#include "preload/base/plain.h"
#include "preload/base/text.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

static const FrameworkSymbol symbols[CMOCKA_SYMBOL_COUNT] = {
    [CMOCKA_RUN_GROUP] = {"_cmocka_run_group_tests", HOOKED_OUTSIDE, true},
    [CMOCKA_RUN_LEGACY] = {"_run_tests", HOOKED_OUTSIDE, true},
    [CMOCKA_RUN_LEGACY_GROUP] = {"_run_group_tests", HOOKED_OUTSIDE, true},
    [CMOCKA_RUN_STEP] = {"_run_test", HOOKED_INSIDE, true},
    [CMOCKA_ADD_ERROR_1] = {"cm_print_error", HOOKED_INSIDE, true},
    [CMOCKA_ADD_ERROR_2] = {"cmocka_print_error", HOOKED_INSIDE, true},
    [CMOCKA_PRINT_ERROR] = {"print_error", HOOKED_BY_PATCH, false},
    [CMOCKA_FAIL] = {"_fail", HOOKED_BY_PATCH, false},
    [CMOCKA_SET_OUTPUT] = {"cmocka_set_message_output", HOOKED_OUTSIDE, false},
    [CMOCKA_SET_TEST_FILTER] = {"cmocka_set_test_filter", HOOKED_OUTSIDE, false},
    [CMOCKA_SET_SKIP_FILTER] = {"cmocka_set_skip_filter", HOOKED_OUTSIDE, false},
    [CMOCKA_OUTPUT] = {.name = "global_msg_output"},
    [CMOCKA_TEST_FILTER] = {.name = "global_test_filter_pattern"},
    [CMOCKA_SKIP_FILTER] = {.name = "global_skip_filter_pattern"},
};

/* CMocka has no version inside, but the file name of its shared library changes with most releases. */
static const char *release_of(const char *path, const SymbolFacts *facts)
{
    static const char *const releases[][2] = {
        {"0.4.0", "1.1.0"}, {"0.4.1", "1.1.1"}, {"0.5.0", "1.1.2"},          {"0.5.1", "1.1.3"},
        {"0.6.0", "1.1.4"}, {"0.7.0", "1.1.5"}, {"0.8.0", "1.1.6 or 1.1.7"}, {"0.8.1", "1.1.8"},
        {"1.0.0", "2.0.0"}, {"1.0.1", "2.0.1"}, {"1.0.2", "2.0.2"},
    };
    char real[PATH_MAX];
    const char *number =
        realpath(path, real) != NULL ? plain_after(path_base_name(real), "libcmocka.so.") : NULL;
    for (size_t i = 0; number != NULL && i < sizeof releases / sizeof releases[0]; i++) {
        if (plain_equal(number, releases[i][0]))
            return releases[i][1];
    }
    return symbol_is_present(&facts[CMOCKA_ADD_ERROR_2])   ? "2.x"
           : symbol_is_present(&facts[CMOCKA_ADD_ERROR_1]) ? "1.x"
                                                           : "";
}

static void read_version(const char *path, const SymbolFacts *facts, char version[VERSION_SIZE])
{
    snprintf(version, VERSION_SIZE, "%s", release_of(path, facts));
}

static Examination examine(const char *path, const SymbolFacts *facts)
{
    Examination found = {.runner = CMOCKA_RUN_GROUP};
    /* The linker may have kept only the legacy runners, which work through _run_test. */
    if (!symbol_is_present(&facts[CMOCKA_RUN_GROUP]) && symbol_is_present(&facts[CMOCKA_RUN_STEP]))
        found.runner =
            symbol_is_present(&facts[CMOCKA_RUN_LEGACY_GROUP]) ? CMOCKA_RUN_LEGACY_GROUP : CMOCKA_RUN_LEGACY;
    if (!symbol_is_present(&facts[found.runner])) {
        found.fault = COPY_LACKS_SYMBOL;
        found.missing = symbols[found.runner].name;
    } else if (!symbol_is_present(&facts[CMOCKA_ADD_ERROR_1]) &&
               !symbol_is_present(&facts[CMOCKA_ADD_ERROR_2])) {
        found.fault = file_name_is_among(path, cmocka_framework.libraries) ? COPY_HAS_UNKNOWN_VERSION
                                                                           : COPY_LACKS_SYMBOL;
        found.missing = "cm_print_error or cmocka_print_error";
    }
    return found;
}

const Framework cmocka_framework = {
    .name = "CMocka",
    .word = "cmocka",
    .versions = "1.1 to 2.0",
    .precedence = 2,
    .capabilities = CAN_DO_ALL,
    .libraries = NAMES("libcmocka.so"),
    .exports = NAMES("_cmocka_run_group_tests"),
    .imports = NAMES("strcasecmp", "__sigsetjmp|_setjmp|setjmp", "signal|__sysv_signal"),
    .strings = NAMES("CMOCKA_MESSAGE_OUTPUT.", "CMOCKA_TEST_ABORT."),
    .symbols = symbols,
    .symbol_count = CMOCKA_SYMBOL_COUNT,
    .examine = examine,
    .read_version = read_version,
};
FRAMEWORK(cmocka_framework);
