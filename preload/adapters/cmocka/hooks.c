/* The functions of CMocka that we stand in for. */
#include "preload/adapters/cmocka/filter.h"
#include "preload/adapters/cmocka/format.h"
#include "preload/adapters/cmocka/group.h"
#include "preload/adapters/cmocka/legacy.h"
#include "preload/adapters/cmocka/message.h"
#include "preload/base/keep_errno.h"
#include "preload/base/plain.h"
#include "preload/runner/adapter.h"

#include <stdio.h>

enum { LONGEST_USUAL_LINE = 256 };

#define CMOCKA(function, index) ORIGINAL(function, &adapter, index)

static Adapter adapter;

INTERPOSED int _cmocka_run_group_tests(const char *name, const CMUnitTest *tests, size_t count,
                                       FixtureFunction setup, FixtureFunction teardown);
INTERPOSED int _run_tests(const UnitTest *tests, size_t count);
INTERPOSED int _run_group_tests(const UnitTest *tests, size_t count);
INTERPOSED int _run_test(const char *name, TestFunction function, void **state, StepKind kind,
                         const void *check_point);
INTERPOSED void cm_print_error(const char *format, ...) __attribute__((format(printf, 1, 2)));
INTERPOSED void cmocka_print_error(const char *format, ...) __attribute__((format(printf, 1, 2)));
INTERPOSED void cmocka_set_message_output(uint32_t output);
INTERPOSED void cmocka_set_test_filter(const char *pattern);
INTERPOSED void cmocka_set_skip_filter(const char *pattern);

static bool enter(void)
{
    KEEP_ERRNO;
    return adapter.is_hooked && runner_enter();
}

static void leave(void)
{
    KEEP_ERRNO;
    runner_leave();
}

int _cmocka_run_group_tests(const char *name, const CMUnitTest *tests, size_t count, FixtureFunction setup,
                            FixtureFunction teardown)
{
    const GroupRunner runner = CMOCKA(_cmocka_run_group_tests, CMOCKA_RUN_GROUP);
    const bool is_ours = enter();
    const bool was_listening = message_listen(is_ours);
    const int failures = is_ours ? group_run(runner, name, tests, count, setup, teardown)
                                 : runner(name, tests, count, setup, teardown);
    message_listen(was_listening);
    if (is_ours)
        leave();
    return failures;
}

static int run_legacy(LegacyRunner runner, const UnitTest *tests, size_t count, bool is_group)
{
    const bool is_ours = enter();
    const bool was_listening = message_listen(is_ours);
    const int failures = is_ours ? legacy_run(runner, tests, count, is_group) : runner(tests, count);
    message_listen(was_listening);
    if (is_ours)
        leave();
    return failures;
}

int _run_tests(const UnitTest *tests, size_t count)
{
    return run_legacy(CMOCKA(_run_tests, CMOCKA_RUN_LEGACY), tests, count, false);
}

int _run_group_tests(const UnitTest *tests, size_t count)
{
    return run_legacy(CMOCKA(_run_group_tests, CMOCKA_RUN_LEGACY_GROUP), tests, count, true);
}

int _run_test(const char *name, TestFunction function, void **state, StepKind kind, const void *check_point)
{
    const StepRunner runner = CMOCKA(_run_test, CMOCKA_RUN_STEP);
    if (legacy_awaits_step())
        return legacy_step(runner, name, function, state, kind, check_point);
    /* run_test() in main(), with no runner around it, is a suite of one. */
    const bool is_alone = kind == STEP_TEST && state == NULL && enter();
    if (!is_alone)
        return runner(name, function, state, kind, check_point);
    const bool was_listening = message_listen(true);
    const int failures = legacy_run_one(runner, &(UnitTest){name, function, kind});
    message_listen(was_listening);
    leave();
    return failures;
}

/* A variadic call cannot be passed on, so the text is made here and passed on whole. */
__attribute__((format(printf, 3, 0))) static void pass_on(Printer printer, bool is_always_a_failure,
                                                          const char *format, va_list arguments)
{
    char line[LONGEST_USUAL_LINE];
    va_list again;
    va_copy(again, arguments);
    Text text = {0};
    if (vsnprintf(line, sizeof line, format, arguments) >= (int)sizeof line)
        text_vprintf(&text, format, again);
    va_end(again);
    const char *whole = text.length > 0 ? text_string(&text) : line;
    /* fail_msg() starts with this. */
    const char *words = plain_after(whole, "ERROR: ");
    if (words != NULL || is_always_a_failure)
        message_add(words != NULL ? words : whole);
    printer("%s", whole);
    text_release(&text);
}

void cm_print_error(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    pass_on(CMOCKA(cm_print_error, CMOCKA_ADD_ERROR_1), true, format, arguments);
    va_end(arguments);
}

void cmocka_print_error(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    pass_on(CMOCKA(cmocka_print_error, CMOCKA_ADD_ERROR_2), true, format, arguments);
    va_end(arguments);
}

/* Up to 1.1.5, fail_msg() prints its message through this. */
__attribute__((format(printf, 1, 2))) static void own_print_error(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    pass_on((Printer)cmocka_symbols[CMOCKA_PRINT_ERROR].address, false, format, arguments);
    va_end(arguments);
}

/* While we have turned every format off, 2.x leaves the place out of a failure's message. */
static void own_fail(const char *file, int line)
{
    if (format_in_force() == 0)
        message_add_place(file, line);
    ((__typeof__(&own_fail))cmocka_symbols[CMOCKA_FAIL].address)(file, line);
}

void cmocka_set_message_output(uint32_t output)
{
    CMOCKA(cmocka_set_message_output, CMOCKA_SET_OUTPUT)(output);
    format_note_choice(output);
}

void cmocka_set_test_filter(const char *pattern)
{
    CMOCKA(cmocka_set_test_filter, CMOCKA_SET_TEST_FILTER)(pattern);
    filter_note_use();
}

void cmocka_set_skip_filter(const char *pattern)
{
    CMOCKA(cmocka_set_skip_filter, CMOCKA_SET_SKIP_FILTER)(pattern);
    filter_note_use();
}

OWN_NAME(_cmocka_run_group_tests);
OWN_NAME(_run_tests);
OWN_NAME(_run_group_tests);
OWN_NAME(_run_test);
OWN_NAME(cm_print_error);
OWN_NAME(cmocka_print_error);
OWN_NAME(cmocka_set_message_output);
OWN_NAME(cmocka_set_test_filter);
OWN_NAME(cmocka_set_skip_filter);

Symbol cmocka_symbols[CMOCKA_SYMBOL_COUNT] = {
    [CMOCKA_RUN_GROUP] = HOOK(_cmocka_run_group_tests),
    [CMOCKA_RUN_LEGACY] = HOOK(_run_tests),
    [CMOCKA_RUN_LEGACY_GROUP] = HOOK(_run_group_tests),
    [CMOCKA_RUN_STEP] = HOOK(_run_test),
    [CMOCKA_ADD_ERROR_1] = HOOK(cm_print_error),
    [CMOCKA_ADD_ERROR_2] = HOOK(cmocka_print_error),
    [CMOCKA_PRINT_ERROR] = HOOK(print_error),
    [CMOCKA_FAIL] = HOOK(fail),
    [CMOCKA_SET_OUTPUT] = HOOK(cmocka_set_message_output),
    [CMOCKA_SET_TEST_FILTER] = HOOK(cmocka_set_test_filter),
    [CMOCKA_SET_SKIP_FILTER] = HOOK(cmocka_set_skip_filter),
};

static const char *prepare(const Module *module, const Examination *examination)
{
    (void)module;
    (void)examination;
    cmocka_symbols[cmocka_is_version_2() ? CMOCKA_PRINT_ERROR : CMOCKA_FAIL].address = NULL;
    return NULL;
}

static Adapter adapter = {
    .framework = &cmocka_framework,
    .symbols = cmocka_symbols,
    .prepare = prepare,
    .foresee_reports = format_is_for_machines,
};
ADAPTER(adapter);
