#include "preload/contract/frameworks/check.h"

#include <stdio.h>

enum { OLDEST_MINOR = 10, FIRST_WITH_TAGS = 11, NEWEST_MINOR = 15 };

static const FrameworkSymbol symbols[CHECK_SYMBOL_COUNT] = {
    [CHECK_RUN_ALL] = {"srunner_run_all", HOOKED_OUTSIDE, false},
    [CHECK_RUN] = {"srunner_run", HOOKED_OUTSIDE, false},
    [CHECK_RUN_TAGGED] = {"srunner_run_tagged", HOOKED_OUTSIDE, true},
    [CHECK_ADD_CHECKED] = {"tcase_add_checked_fixture", HOOKED_OUTSIDE, false},
    [CHECK_ADD_UNCHECKED] = {"tcase_add_unchecked_fixture", HOOKED_OUTSIDE, false},
    [CHECK_WAIT_AND_EXIT] = {"check_waitpid_and_exit", HOOKED_OUTSIDE, false},
    [CHECK_MAJOR] = {"check_major_version", READ_AS_INT, false},
    [CHECK_MINOR] = {"check_minor_version", READ_AS_INT, false},
    [CHECK_MICRO] = {"check_micro_version", READ_AS_INT, false},
    [CHECK_TAG_LIST] = {.name = "tag_string_to_list"},
    [CHECK_ASSERT_FAILED] = {.name = "_ck_assert_failed"},
};

/* GStreamer's copy has moved on from the number that it still carries, and a linker may drop the number. */
static bool has_number(const char *path, const SymbolFacts *facts)
{
    return !file_name_is_among(path, check_framework.carriers) && facts[CHECK_MINOR].is_defined;
}

static void read_version(const char *path, const SymbolFacts *facts, char version[VERSION_SIZE])
{
    if (has_number(path, facts))
        snprintf(version, VERSION_SIZE, "%d.%d.%d", facts[CHECK_MAJOR].value, facts[CHECK_MINOR].value,
                 facts[CHECK_MICRO].value);
    else if (file_name_is_among(path, check_framework.carriers))
        snprintf(version, VERSION_SIZE, "(GStreamer's copy)");
}

static Examination examine(const char *path, const SymbolFacts *facts)
{
    Examination found = {0};
    bool has_tags = symbol_is_present(&facts[CHECK_RUN_TAGGED]) || symbol_is_present(&facts[CHECK_TAG_LIST]);
    const int minor = facts[CHECK_MINOR].value;
    if (has_number(path, facts)) {
        if (facts[CHECK_MAJOR].value != 0 || minor < OLDEST_MINOR || minor > NEWEST_MINOR)
            found.fault = COPY_HAS_UNKNOWN_VERSION;
        has_tags = minor >= FIRST_WITH_TAGS;
    }
    /* The shorter run functions may have been inlined, so the one that they lead to must be there. */
    found.runner = has_tags ? CHECK_RUN_TAGGED : CHECK_RUN;
    if (found.fault == COPY_IS_USABLE && !symbol_is_present(&facts[found.runner])) {
        found.fault = COPY_LACKS_SYMBOL;
        found.missing = symbols[found.runner].name;
    }
    return found;
}

const Framework check_framework = {
    .name = "Check",
    .word = "check",
    .versions = "0.10 to 0.15",
    .precedence = 1,
    .capabilities = CAN_DO_ALL,
    .libraries = NAMES("libcheck.so"),
    .carriers = NAMES("libgstcheck-"),
    .exports = NAMES("srunner_run_all"),
    .imports = NAMES("killpg", "setpgid"),
    .rare_imports = "timer_create",
    .strings = NAMES("CK_DEFAULT_TIMEOUT.", "CK_TIMEOUT_MULTIPLIER."),
    .symbols = symbols,
    .symbol_count = CHECK_SYMBOL_COUNT,
    .examine = examine,
    .read_version = read_version,
};
FRAMEWORK(check_framework);
