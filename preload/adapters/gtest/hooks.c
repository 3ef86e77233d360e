/* The functions of GoogleTest that we stand in for. */
#include "preload/adapters/gtest/results.h"
#include "preload/adapters/gtest/selection.h"
#include "preload/adapters/gtest/suite.h"
#include "preload/base/keep_errno.h"
#include "preload/runner/adapter.h"

#define ORIGINAL_OF(hook, symbol) ((__typeof__(&(hook)))gtest_symbols[symbol].address)

enum { LARGEST_SEED = 99999 };

static Adapter adapter;
static bool is_ours;
static bool knows_layout;
static int32_t *filled_seed_flag;

static bool follows(const Repeater *repeater)
{
    return is_ours && repeater->is_forwarding;
}

static bool can_read(const TestSuite *suite)
{
    const bool is_sound = knows_layout && gtest_suite_is_sound(suite);
    if (!is_sound)
        runner_warn("this GoogleTest keeps its tests in a way that the library does not know, so they run "
                    "unchanged; set REPEAT_SCOPE=process");
    return is_sound;
}

static void *optional(size_t symbol)
{
    return gtest_symbols[symbol].is_altered ? NULL : gtest_symbols[symbol].address;
}

/* Given a folder, GoogleTest picks a new name in each run, so that of a discarded run would stay. */
static void announce_report(void *unit_test)
{
    const Listeners *(*listeners_of)(void *) = optional(GTEST_LISTENERS);
    const ReportWriter *writer = listeners_of != NULL ? listeners_of(unit_test)->report_writer : NULL;
    if (writer != NULL)
        runner_note_report_file(writer->path.text);
}

/* With no seed given, GoogleTest takes one from the clock, which would differ in a new start. */
static void fill_seed_flag(void)
{
    int32_t *flag = optional(GTEST_SEED_FLAG);
    const bool *shuffles = optional(GTEST_SHUFFLE_FLAG);
    if (flag == NULL || *flag != 0)
        return;
    Seed seed;
    if (!seed_recall(SEED_OF_FRAMEWORK, shuffles != NULL && *shuffles ? SEED_FOR_ORDER : SEED_FOR_INPUT,
                     &seed))
        seed = seed_draw();
    seed_record(SEED_OF_FRAMEWORK, seed);
    *flag = (int32_t)(seed.words[0] % LARGEST_SEED) + 1;
    filled_seed_flag = flag;
}

/* GoogleTest has read it, and the tests are to see it as they would without us. */
static void empty_seed_flag(void)
{
    if (filled_seed_flag != NULL)
        *filled_seed_flag = 0;
    filled_seed_flag = NULL;
}

static int own_run_all(void *unit_test)
{
    const bool was_ours = is_ours;
    is_ours = adapter.is_hooked && runner_enter();
    if (is_ours) {
        knows_layout = gtest_layout_learn();
        gtest_results_begin(unit_test);
        announce_report(unit_test);
        fill_seed_flag();
        seed_watch_getter(optional(GTEST_GET_SEED), gtest_symbols[GTEST_GET_SEED].size,
                          "UnitTest::random_seed");
    }
    int status = ORIGINAL_OF(own_run_all, GTEST_RUN_ALL)(unit_test);
    empty_seed_flag();
    if (is_ours) {
        status |= gtest_suites_finish();
        runner_leave();
    }
    is_ours = was_ours;
    return status;
}

static void own_iteration_start(const Repeater *repeater, void *unit_test, int iteration)
{
    empty_seed_flag();
    TestSuite *(*suite_at)(void *, int) = follows(repeater) ? optional(GTEST_GET_SUITE) : NULL;
    TestSuite *suite = NULL;
    for (int i = 0; suite_at != NULL && (suite = suite_at(unit_test, i)) != NULL; i++) {
        if (can_read(suite))
            gtest_select(suite);
    }
    ORIGINAL_OF(own_iteration_start, GTEST_ON_ITERATION_START)(repeater, unit_test, iteration);
}

static void own_suite_start(const Repeater *repeater, TestSuite *suite)
{
    ORIGINAL_OF(own_suite_start, GTEST_ON_SUITE_START)(repeater, suite);
    if (follows(repeater) && can_read(suite))
        gtest_suite_starts(suite);
}

static void own_suite_end(const Repeater *repeater, TestSuite *suite)
{
    if (follows(repeater))
        gtest_suite_ends();
    ORIGINAL_OF(own_suite_end, GTEST_ON_SUITE_END)(repeater, suite);
}

static void own_test_start(const Repeater *repeater, TestInfo *info)
{
    const TestEventFunction original = ORIGINAL_OF(own_test_start, GTEST_ON_TEST_START);
    if (follows(repeater))
        gtest_test_starts(repeater, info, original);
    else
        original(repeater, info);
}

static void own_test_end(const Repeater *repeater, TestInfo *info)
{
    const TestEventFunction original = ORIGINAL_OF(own_test_end, GTEST_ON_TEST_END);
    if (follows(repeater))
        gtest_test_ends(repeater, info, original);
    else
        original(repeater, info);
}

static void own_part(const Repeater *repeater, const Part *part)
{
    ORIGINAL_OF(own_part, GTEST_ON_PART)(repeater, part);
    KEEP_ERRNO;
    if (follows(repeater) && knows_layout && (part->type == PART_FAILURE || part->type == PART_FATAL_FAILURE))
        gtest_test_has_failed(part);
}

Symbol gtest_symbols[GTEST_SYMBOL_COUNT] = {
    [GTEST_RUN_ALL] = HOOK(run_all),
    [GTEST_ON_ITERATION_START] = HOOK(iteration_start),
    [GTEST_ON_SUITE_START] = HOOK(suite_start),
    [GTEST_ON_TEST_START] = HOOK(test_start),
    [GTEST_ON_PART] = HOOK(part),
    [GTEST_ON_TEST_END] = HOOK(test_end),
    [GTEST_ON_SUITE_END] = HOOK(suite_end),
};

static Adapter adapter = {.framework = &gtest_framework, .symbols = gtest_symbols};
ADAPTER(adapter);
