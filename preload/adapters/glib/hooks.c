/* The functions of GLib that we stand in for. */
#include "preload/adapters/glib/options.h"
#include "preload/adapters/glib/run.h"
#include "preload/adapters/glib/tree.h"
#include "preload/adapters/glib/variables.h"
#include "preload/base/keep_errno.h"
#include "preload/runner/adapter.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/types.h>

/* GLib has three options so far. */
enum { MOST_INIT_OPTIONS = 8, LONGEST_LOG_LINE = 1024 };
/* G_LOG_LEVEL_ERROR, _CRITICAL and _WARNING, which end a test program. */
enum { FATAL_LEVELS = 1 << 2 | 1 << 3 | 1 << 4 };

typedef struct GLogField {
    const char *key;
    const void *value;
    ssize_t length; /* -1 for a string */
} GLogField;

/* A copy of the arguments with --seed in front, so that one which the user has given still wins. */
static char **with_seed(int count, char *const *arguments, Seed seed)
{
    static Arena arena;
    static Text option;
    text_printf(&option, "--seed=" GLIB_SEED_PREFIX "%016" PRIx64 "%016" PRIx64, seed.words[0],
                seed.words[1]);
    char **copy = arena_alloc(&arena, (size_t)count + 2, sizeof *copy);
    copy[0] = arguments[0];
    copy[1] = option.bytes;
    for (int i = 1; i < count; i++)
        copy[i + 1] = arguments[i];
    return copy;
}

void g_test_init(int *count, char ***arguments, ...)
{
    __typeof__(&g_test_init) original = ORIGINAL(g_test_init, &glib_adapter, GLIB_INIT);
    const char *options[MOST_INIT_OPTIONS] = {0};
    va_list list;
    va_start(list, arguments);
    for (size_t i = 0; i < MOST_INIT_OPTIONS && (options[i] = va_arg(list, const char *)) != NULL; i++)
        glib_options_add(options[i]);
    va_end(list);
    const bool is_accepted = count != NULL && arguments != NULL && !glib_options.is_known;
    if (is_accepted)
        glib_options_keep_arguments(*count, *arguments);
    for (int i = 1; is_accepted && i < *count; i++) {
        if (strncmp((*arguments)[i], "--seed", strlen("--seed")) == 0)
            seed_note_given();
    }
    Seed seed;
    const bool is_recalled =
        is_accepted && *count > 0 && seed_recall(SEED_OF_FRAMEWORK, SEED_FOR_INPUT, &seed);
    const int given_count = is_recalled ? (*count)++ : 0;
    char **seeded = is_recalled ? with_seed(given_count, *arguments, seed) : NULL;
    seed_set_drawing(true);
    original(count, is_recalled ? &seeded : arguments, options[0], options[1], options[2], options[3],
             options[4], options[5], options[6], options[7], NULL);
    seed_set_drawing(false);
    /* GLib has taken its own options out of the copy. */
    for (int i = 1; i < given_count; i++)
        (*arguments)[i] = seeded[i];
    if (!is_accepted)
        return;
    glib_options_read(*count, *arguments);
    if (is_recalled || (glib_adapter.is_hooked && glib_find_seed(&seed)))
        seed_record(SEED_OF_FRAMEWORK, seed);
}

void g_test_set_nonfatal_assertions(void)
{
    ORIGINAL(g_test_set_nonfatal_assertions, &glib_adapter, GLIB_SET_NONFATAL)();
    glib_options.has_nonfatal_assertions = glib_options.keeps_going = true;
}

void g_test_add_data_func_full(const char *path, void *data, Code test, Code free_data)
{
    ORIGINAL(g_test_add_data_func_full, &glib_adapter, GLIB_ADD_OWNED_DATA)(path, data, test, free_data);
    tree_note_destructor(free_data);
}

static const char *find_obstacle(void)
{
    if (!glib_options.is_known)
        return "g_test_init() was not seen";
    if (glib_options.is_under_gtester)
        return "gtester's log cannot take a result back";
    return glib_find_result() ? NULL : "this GLib keeps its results in a way that the library does not know";
}

static bool enter(void)
{
    KEEP_ERRNO;
    /* GLib refuses a second run. */
    static bool has_run;
    if (has_run || !glib_adapter.is_hooked || glib_options.only_lists || glib_options.is_subprocess)
        return false;
    has_run = true;
    if (!runner_enter())
        return false;
    const char *obstacle = find_obstacle();
    if (obstacle != NULL) {
        runner_warn("GLib's tests run once, because %s; set REPEAT_SCOPE=process", obstacle);
        runner_leave();
    }
    return obstacle == NULL;
}

int g_test_run(void)
{
    __typeof__(&g_test_run) original = ORIGINAL(g_test_run, &glib_adapter, GLIB_RUN);
    if (!enter())
        return original();
    glib_run_begin(GLIB(g_test_get_root, GLIB_GET_ROOT)());
    /* It has freed the tree for as long as GLib has had a function to do that. */
    const int status = glib_run_end(original(), glib_adapter.symbols[GLIB_FREE_SUITE].address != NULL);
    runner_leave();
    return status;
}

int g_test_run_suite(GTestSuite *suite)
{
    __typeof__(&g_test_run_suite) original = ORIGINAL(g_test_run_suite, &glib_adapter, GLIB_RUN_SUITE);
    if (suite == NULL || !enter())
        return original(suite);
    glib_run_begin(suite);
    const int failures = glib_run_end(original(suite), false);
    runner_leave();
    return failures;
}

/* GLib aborts after g_assert() even when it lets other assertions go on. */
static bool is_in_g_assert;

static void own_g_assertion_message(const char *domain, const char *file, int line, const char *function,
                                    const char *message)
{
    const bool is_fatal = is_in_g_assert || !glib_options.has_nonfatal_assertions;
    is_in_g_assert = false;
    if (glib_is_in_test()) {
        KEEP_ERRNO;
        glib_assertion_failed(
            &(TestOutcome){.file = file,
                           .line = line,
                           .message = message != NULL ? message : "code should not be reached"},
            is_fatal);
    }
    GLIB(own_g_assertion_message, GLIB_ASSERTION)(domain, file, line, function, message);
}

static void own_g_assertion_message_expr(const char *domain, const char *file, int line, const char *function,
                                         const char *expression)
{
    is_in_g_assert = true;
    GLIB(own_g_assertion_message_expr, GLIB_FATAL_ASSERTION)(domain, file, line, function, expression);
}

__attribute__((format(printf, 3, 0))) static void own_g_logv(const char *domain, int level,
                                                             const char *format, va_list arguments)
{
    if ((level & FATAL_LEVELS) != 0 && format != NULL && glib_is_in_test()) {
        KEEP_ERRNO;
        char line[LONGEST_LOG_LINE];
        va_list copy;
        va_copy(copy, arguments);
        vsnprintf(line, sizeof line, format, copy);
        va_end(copy);
        step_note_message(line, false);
    }
    GLIB(own_g_logv, GLIB_LOG)(domain, level, format, arguments);
}

static void own_g_log_structured_array(int level, const GLogField *fields, size_t count)
{
    for (size_t i = 0; (level & FATAL_LEVELS) != 0 && i < count; i++) {
        if (fields[i].length < 0 && fields[i].value != NULL && strcmp(fields[i].key, "MESSAGE") == 0 &&
            glib_is_in_test())
            step_note_message(fields[i].value, false);
    }
    GLIB(own_g_log_structured_array, GLIB_LOG_STRUCTURED)(level, fields, count);
}

OWN_NAME(g_test_run);
OWN_NAME(g_test_run_suite);
OWN_NAME(g_test_init);
OWN_NAME(g_test_add_data_func_full);
OWN_NAME(g_test_set_nonfatal_assertions);

static Symbol symbols[GLIB_SYMBOL_COUNT] = {
    [GLIB_RUN] = HOOK(g_test_run),
    [GLIB_RUN_SUITE] = HOOK(g_test_run_suite),
    [GLIB_INIT] = HOOK(g_test_init),
    [GLIB_SET_NONFATAL] = HOOK(g_test_set_nonfatal_assertions),
    [GLIB_ADD_OWNED_DATA] = HOOK(g_test_add_data_func_full),
    [GLIB_ASSERTION] = HOOK(g_assertion_message),
    [GLIB_FATAL_ASSERTION] = HOOK(g_assertion_message_expr),
    [GLIB_LOG] = HOOK(g_logv),
    [GLIB_LOG_STRUCTURED] = HOOK(g_log_structured_array),
};

static bool prints_tap(void)
{
    return true;
}

Adapter glib_adapter = {.framework = &glib_framework, .symbols = symbols, .foresee_reports = prints_tap};
ADAPTER(glib_adapter);
