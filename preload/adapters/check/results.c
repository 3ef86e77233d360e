#include "preload/adapters/check/results.h"

#include "preload/base/plain.h"
#include "preload/runner/adapter.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { NANOSECONDS_IN_A_MICROSECOND = 1000 };

TestOutcome result_outcome(const TestResult *result)
{
    TestOutcome outcome = {.result = result->kind == KIND_PASS ? RESULT_PASSED : RESULT_ERROR};
    if (result->microseconds > 0)
        outcome.duration = (Nanoseconds)result->microseconds * NANOSECONDS_IN_A_MICROSECOND;
    if (result->kind == KIND_PASS)
        return outcome;
    outcome.file = result->file;
    outcome.line = result->file != NULL ? result->line : 0;
    outcome.message = result->message != NULL ? result->message : "";
    if (result->kind == KIND_FAILURE && result->context == CONTEXT_TEST)
        outcome.result = RESULT_FAILURE;
    else if (result->kind == KIND_ERROR && plain_after(outcome.message, "Test timeout expired") != NULL)
        outcome.result = RESULT_TIMEOUT;
    else if (result->kind == KIND_ERROR && plain_after(outcome.message, "Received signal ") != NULL)
        outcome.result = RESULT_CRASH;
    return outcome;
}

static void *must_have(void *memory)
{
    if (memory == NULL)
        runner_give_up("out of memory; the run cannot go on");
    return memory;
}

/* Not strdup(), which would take libc's allocator where the program has its own. */
static void replace(char **owned, const char *string)
{
    if (string == NULL || string == *owned)
        return;
    const size_t size = strlen(string) + 1;
    char *copy = memcpy(must_have(malloc(size)), string, size);
    free(*owned);
    *owned = copy;
}

static void count(SRunner *runner, const TestResult *result, int change)
{
    runner->statistics->checked += change;
    runner->statistics->failed += result->kind == KIND_FAILURE ? change : 0;
    runner->statistics->errors += result->kind == KIND_ERROR ? change : 0;
}

static void fill(TestResult *result, const TestOutcome *outcome)
{
    const bool is_bad = result_is_bad(outcome->result);
    result->kind = !is_bad ? KIND_PASS : outcome->result == RESULT_FAILURE ? KIND_FAILURE : KIND_ERROR;
    result->context = strcmp(result->test_name, UNCHECKED_SETUP) == 0 ? CONTEXT_SETUP : CONTEXT_TEST;
    replace(&result->message, !is_bad ? "Passed" : outcome->message != NULL ? outcome->message : "Failed");
    if (outcome->line > 0 || result->file == NULL) {
        replace(&result->file, outcome->file != NULL ? outcome->file : "");
        result->line = outcome->line;
    }
    const Nanoseconds microseconds = outcome->duration / NANOSECONDS_IN_A_MICROSECOND;
    result->microseconds = microseconds < INT_MAX ? (int)microseconds : INT_MAX;
}

void check_results_rewrite(SRunner *runner, TestResult *result, const TestOutcome *outcome)
{
    count(runner, result, -1);
    fill(result, outcome);
    count(runner, result, 1);
}

TestResult *check_results_add(SRunner *runner, const char *case_name, const char *test_name, int iteration,
                              const TestOutcome *outcome)
{
    TestResult *result = must_have(malloc(sizeof *result));
    *result = (TestResult){.iteration = iteration, .case_name = case_name, .test_name = test_name};
    fill(result, outcome);
    count(runner, result, 1);

    List *list = runner->results;
    if (list->count == list->capacity) {
        list->capacity = 2 * list->capacity + 1;
        list->items = must_have(realloc(list->items, list->capacity * sizeof(void *)));
    }
    list->items[list->count++] = result;
    list->cursor = ++list->last;
    return result;
}

void check_results_drop_from(SRunner *runner, unsigned index)
{
    List *list = runner->results;
    while (list->count > index) {
        TestResult *result = list->items[--list->count];
        list->cursor = --list->last;
        count(runner, result, -1);
        free(result->file);
        free(result->message);
        free(result);
    }
}

bool check_results_hold_failure_from(const SRunner *runner, unsigned index)
{
    for (; index < runner->results->count; index++) {
        if (((const TestResult *)runner->results->items[index])->kind != KIND_PASS)
            return true;
    }
    return false;
}
