/*
 * Unity makes a test known only by running it, so each is planned alone. It begins at its first
 * TEST_PROTECT(), and ends when Unity has counted it. Unity's counters are then put right.
 */
#include "preload/adapters/unity/message.h"
#include "preload/adapters/unity/protect.h"
#include "preload/base/keep_errno.h"
#include "preload/contract/frameworks/unity.h"
#include "preload/runner/adapter.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* The variable `Unity` holds two names, any number of details, the counters, perhaps times, and a jmp_buf. */
enum { FILE_NAME, TEST_NAME };
typedef struct Counters {
    unsigned long line, tests, failures, ignores, has_failed, is_ignored;
} Counters;

/* What a runner function was given. A generated runner has none that we see. */
typedef struct Call {
    Code setup, body, teardown;
    const char *group, *name;
} Call;

static Symbol symbols[UNITY_SYMBOL_COUNT];
static const char **names;
static Counters *counters;
static const Call *current_call;

static struct {
    PlanSuite suite; /* without a case when the test is left out */
    PlanCase owner;
    Call call;
    PlanTest plan;
    const ProtectCall *frame; /* NULL between tests */
    ProtectCall first;
    unsigned protects;
    bool runs;
    Code running_fixture, failed_fixture;
    Counters before;
    Nanoseconds started;
    TestOutcome outcome;
} test;

/* Ignored tests may have been counted without being run. */
static bool are_at_first_test(const Counters *found)
{
    return found->line <= INT32_MAX && found->tests <= INT32_MAX && found->ignores < found->tests &&
           (found->failures | found->has_failed | found->is_ignored) == 0;
}

/* Only the first test shows where they are. The search goes backwards, since details can look like anything.
 */
static bool find_counters(const void *jump_buffer)
{
    static bool has_looked;
    if (has_looked || (names[TEST_NAME] == NULL && current_call == NULL))
        return counters != NULL;
    has_looked = true;
    const char **start = (const char **)((const Counters *)jump_buffer - 1);
    while (start > names + TEST_NAME && !are_at_first_test((const Counters *)start))
        start--;
    if (start > names + TEST_NAME)
        counters = (Counters *)start;
    else
        runner_warn("this Unity keeps its counts in a way that the library does not know, so its tests "
                    "run unchanged; set REPEAT_SCOPE=process");
    return counters != NULL;
}

/* Ceedling and Unity's own scripts count the lines that tell of a result. */
static UnitTraits unit_begins(const PlanUnit *unit)
{
    (void)unit;
    return (UnitTraits){.machine_output = !isatty(STDOUT_FILENO)};
}

static void plan_test(void)
{
    static const LoopAdapter adapter = {.unit_begins = unit_begins};
    const Call unseen = {.teardown = (Code)symbols[UNITY_TEARDOWN].address, .name = names[TEST_NAME]};
    const Call call = test.call = current_call != NULL ? *current_call : unseen;
    const char *file = path_base_name(names[FILE_NAME] != NULL ? names[FILE_NAME] : "tests");
    const char *dot = strrchr(file, '.');
    const size_t stem = dot != NULL && strcmp(dot, ".c") == 0 ? (size_t)(dot - file) : strlen(file);
    test.suite = (PlanSuite){.cases = &test.owner, .case_count = 1, .is_continued = counters->tests > 1};
    Arena *arena = &test.suite.arena;
    test.suite.name = call.group != NULL ? call.group : arena_copy(arena, file, stem);
    test.plan = (PlanTest){.name = call.name,
                           .function = call.body,
                           .fixtures = plan_fixture_pair(arena, call.setup, test.call.teardown)};
    test.owner = (PlanCase){.tests = &test.plan, .test_count = 1};
    plan_suite(&test.suite, &unity_framework);
    loop_begin(&test.suite, &adapter);
    loop_pass(LOOP_BEGIN_CASE);
    loop_pass(LOOP_BEGIN_TESTS);
}

static void print_result(const TestOutcome *outcome, const char *ending)
{
    const bool is_bad = result_is_bad(outcome->result);
    printf("%s:%lu:%s:%s%s%s", names[FILE_NAME],
           outcome->line > 0 ? (unsigned long)outcome->line : counters->line,
           names[TEST_NAME] != NULL ? names[TEST_NAME] : test.call.name, is_bad ? "FAIL: " : "IGNORE",
           is_bad && outcome->message != NULL ? outcome->message : "", ending);
}

/* For a test that is not run. Unity would call it passed. */
static void pass_over(void)
{
    const TestOutcome *shown = &(TestOutcome){.result = RESULT_SKIPPED};
    if (test.suite.case_count > 0) {
        loop_report(shown, NULL);
        shown = loop_state().shown;
    }
    counters->has_failed = result_is_bad(shown->result);
    counters->is_ignored = shown->result == RESULT_SKIPPED;
    if (shown->result != RESULT_PASSED)
        print_result(shown, "");
}

static void begin_attempt(void)
{
    test.runs = loop_step()->action == LOOP_RUN_TEST;
    test.outcome = (TestOutcome){.result = RESULT_PASSED};
    test.running_fixture = test.call.setup;
    test.started = clock_now();
    if (test.runs)
        step_begin(&test.owner, &test.plan, test.running_fixture, NULL);
    else
        pass_over();
}

static void note_failure(void)
{
    if (!test.runs || result_is_bad(test.outcome.result))
        return;
    test.outcome =
        unity_message_take(test.running_fixture != NULL ? RESULT_ERROR : RESULT_FAILURE, names[FILE_NAME]);
    test.failed_fixture = test.running_fixture;
    /* The teardown may yet end the process. */
    step_note_message(test.outcome.message, true);
}

static bool on_protect(ProtectCall *call)
{
    KEEP_ERRNO;
    if ((uintptr_t)call->buffer - (uintptr_t)names >= symbols[UNITY_STATE].size)
        return true;
    if (test.frame == NULL) {
        const bool is_runner = current_call != NULL || call->return_address == test.first.return_address;
        if (!find_counters(call->buffer) || (!is_runner && counters->tests == test.before.tests) ||
            !runner_enter())
            return true;
        test.frame = call;
        test.first = *call;
        test.before = *counters;
        plan_test();
    }
    /* A test may protect some of its own code. */
    if (test.protects > 0 && call != test.frame)
        return true;
    if (counters->has_failed != 0 && test.protects > 0)
        note_failure();
    if (++test.protects == 1)
        begin_attempt();
    else if (test.protects == 2 && test.runs)
        step_begin(&test.owner, &test.plan, test.running_fixture = test.call.teardown, NULL);
    step_prepare_stack();
    return test.runs;
}

/* True when the test must run again in place. */
static bool end_attempt(void)
{
    KEEP_ERRNO;
    bool is_resolved = true;
    if (test.runs) {
        const bool is_ignored = counters->ignores > test.before.ignores;
        if (counters->failures > test.before.failures) {
            note_failure();
        } else {
            /* The teardown may have taken back a failure that it expected. */
            step_withdraw_failures(result_is_bad(test.outcome.result));
            test.outcome = (TestOutcome){.result = is_ignored ? RESULT_SKIPPED : RESULT_PASSED};
        }
        test.outcome.duration = clock_now() - test.started;
        /* Its IGNORE line is out. If an earlier failure stands, a replay shows that in place of this attempt.
         */
        is_resolved = test.outcome.result != RESULT_SKIPPED || !loop_state().may_be_discarded;
        if (is_resolved)
            loop_report(&test.outcome, result_is_bad(test.outcome.result) ? test.failed_fixture : NULL);
        else
            loop_end_test(&test.outcome, NULL);
    }
    test.protects = 0;
    if (loop_step()->action == LOOP_RUN_TEST || loop_step()->action == LOOP_SKIP_TEST) {
        *counters = test.before;
        counters->tests -= current_call != NULL;
        return true;
    }
    const bool is_replaced = is_resolved && loop_state().is_replaced;
    const TestOutcome *shown = loop_state().shown;
    if (test.suite.case_count > 0 && (is_replaced || loop_state().is_red)) {
        counters->failures = test.before.failures + (result_is_bad(shown->result) || loop_state().is_red);
        counters->ignores = test.before.ignores + (shown->result == RESULT_SKIPPED && !loop_state().is_red);
    }
    if (test.runs && is_replaced && result_is_bad(shown->result))
        print_result(shown, "\n");
    test.frame = NULL;
    arena_release(&test.suite.arena);
    runner_leave();
    return false;
}

static void call_body(void)
{
    if (test.frame != NULL)
        step_begin(&test.owner, &test.plan, test.running_fixture = NULL, NULL);
    step_prepare_stack();
    current_call->body();
}

/* Both runners may have UnityConcludeTest() inlined, so their tests end when they return. */
static void own_UnityDefaultTestRun(Code body, const char *name, int line)
{
    void (*original)(Code, const char *, int) = symbols[UNITY_RUN_TEST].address;
    if (test.frame != NULL || current_call != NULL)
        return original(body, name, line);
    current_call =
        &(Call){(Code)symbols[UNITY_SETUP].address, body, (Code)symbols[UNITY_TEARDOWN].address, NULL, name};
    do
        original(call_body, name, line);
    while (test.frame != NULL && end_attempt());
    current_call = NULL;
}

static void own_UnityTestRunner(Code setup, Code body, Code teardown, const char *title, const char *group,
                                const char *name, const char *file, unsigned line)
{
    __typeof__(&own_UnityTestRunner) original = symbols[UNITY_RUN_FIXTURE_TEST].address;
    if (test.frame != NULL || current_call != NULL)
        return original(setup, body, teardown, title, group, name, file, line);
    current_call = &(Call){setup, body, teardown, group, name};
    do
        original(setup, call_body, teardown, title, group, name, file, line);
    while (test.frame != NULL && end_attempt());
    current_call = NULL;
}

static void own_UnityConcludeTest(void)
{
    ((Code)symbols[UNITY_CONCLUDE].address)();
    if (current_call == NULL && test.frame != NULL && test.protects > 1 && end_attempt())
        protect_again(&test.first);
}

static const char *prepare(const Module *module, const Examination *examination)
{
    (void)module, (void)examination;
    names = symbols[UNITY_STATE].address;
    protect_hook(on_protect);
    unity_message_hook();
    return NULL;
}

static Symbol symbols[UNITY_SYMBOL_COUNT] = {
    [UNITY_RUN_TEST] = HOOK(UnityDefaultTestRun), [UNITY_RUN_FIXTURE_TEST] = HOOK(UnityTestRunner),
    [UNITY_CONCLUDE] = HOOK(UnityConcludeTest),   [UNITY_FAIL] = {.marks_failure = true},
    [UNITY_FAIL_BEGIN] = {.marks_failure = true},
};

static Adapter unity_adapter = {.framework = &unity_framework, .symbols = symbols, .prepare = prepare};
ADAPTER(unity_adapter);
