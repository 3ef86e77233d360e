#include "preload/contract/frameworks/glib.h"

#include "preload/base/plain.h"
#include "preload/base/text.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

/* GLib's own calls do not go through the loader, so what it calls itself has to be patched. */
static const FrameworkSymbol symbols[GLIB_SYMBOL_COUNT] = {
    [GLIB_RUN] = {"g_test_run", HOOKED_OUTSIDE, true},
    [GLIB_RUN_SUITE] = {"g_test_run_suite", HOOKED_OUTSIDE, true},
    [GLIB_INIT] = {"g_test_init", HOOKED_OUTSIDE, true},
    [GLIB_SET_NONFATAL] = {"g_test_set_nonfatal_assertions", HOOKED_OUTSIDE, true},
    [GLIB_ADD_OWNED_DATA] = {"g_test_add_data_func_full", HOOKED_OUTSIDE, true},
    [GLIB_GET_ROOT] = {.name = "g_test_get_root"},
    [GLIB_SKIP] = {.name = "g_test_skip"},
    [GLIB_FAIL] = {.name = "g_test_fail"},
    [GLIB_ASSERTION] = {"g_assertion_message", HOOKED_BY_PATCH, false},
    [GLIB_FATAL_ASSERTION] = {"g_assertion_message_expr", HOOKED_BY_PATCH, false},
    [GLIB_LOG] = {"g_logv", HOOKED_BY_PATCH, false},
    [GLIB_LOG_STRUCTURED] = {"g_log_structured_array", HOOKED_BY_PATCH, false},
    [GLIB_FREE_SUITE] = {.name = "g_test_suite_free"},
};

/* The file of GLib 2.74.6 is libglib-2.0.so.0.7400.6. */
static void read_version(const char *path, const SymbolFacts *facts, char version[VERSION_SIZE])
{
    (void)facts;
    char real[PATH_MAX];
    const char *numbers =
        realpath(path, real) != NULL ? plain_after(path_base_name(real), "libglib-2.0.so.0.") : NULL;
    if (numbers == NULL)
        return;
    char *rest = NULL;
    const unsigned long age = strtoul(numbers, &rest, 10);
    const unsigned long revision = *rest == '.' ? strtoul(rest + 1, NULL, 10) : 0;
    snprintf(version, VERSION_SIZE, "2.%u.%u", (unsigned)(age / 100), (unsigned)(age % 100 + revision));
}

static Examination examine(const char *path, const SymbolFacts *facts)
{
    (void)path;
    Examination found = {.runner = GLIB_RUN};
    for (size_t i = 0; i < GLIB_ESSENTIAL_COUNT; i++) {
        if (!symbol_is_present(&facts[i]))
            found.fault = COPY_HAS_UNKNOWN_VERSION;
    }
    return found;
}

/* Every program with a static GLib holds the runner, tests or not. */
const Framework glib_framework = {
    .name = "GLib",
    .word = "glib",
    .versions = "2.56 and later",
    .capabilities = CAN_DO_ALL,
    .libraries = NAMES("libglib-2.0.so"),
    .exports = NAMES("g_test_run"),
    .imports = NAMES("iconv_open", "eventfd", "dcgettext"),
    .strings = NAMES("--GTestSubprocess.", "G_TEST_BUILDDIR."),
    .initializer = GLIB_INIT,
    .entries = NAMES("g_test_run", "g_test_run_suite"),
    .symbols = symbols,
    .symbol_count = GLIB_SYMBOL_COUNT,
    .examine = examine,
    .read_version = read_version,
};
FRAMEWORK(glib_framework);
