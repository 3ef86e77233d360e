#include "preload/adapters/gtest/results.h"

#include "preload/base/text.h"

#include <string.h>

typedef struct CxxStringView {
    size_t length;
    const char *text;
} CxxStringView;

static void *running_unit_test;
static bool is_showing;

void gtest_results_begin(void *unit_test)
{
    running_unit_test = unit_test;
    is_showing = false;
}

size_t result_part_count(const TestResult *result)
{
    const ResultFields *fields = result_fields(result);
    return (size_t)(fields->parts.end - fields->parts.begin);
}

/* From 1.14, a message without a stack trace ends in a line break, and one that is shown again gains another.
 */
static const char *message_of(const Part *part)
{
    static Text words;
    size_t length = part->summary.length;
    while (length > 0 && part->summary.text[length - 1] == '\n')
        length--;
    text_truncate(&words, 0);
    text_add_bytes(&words, part->summary.text, length);
    return text_string(&words);
}

TestOutcome result_read(const TestResult *result, size_t first)
{
    const ResultFields *fields = result_fields(result);
    TestOutcome outcome = {.result = RESULT_PASSED};
    for (size_t i = first; i < result_part_count(result); i++) {
        const Part *part = &fields->parts.begin[i];
        if (part->type == PART_SKIP)
            outcome.result = RESULT_SKIPPED;
        if (part->type != PART_FAILURE && part->type != PART_FATAL_FAILURE)
            continue;
        /* An exception that escaped has no place. */
        if (part->file.length == 0)
            return (TestOutcome){.result = RESULT_ERROR, .message = message_of(part)};
        return (TestOutcome){.result = RESULT_FAILURE,
                             .line = part->line,
                             .file = part->file.text,
                             .message = message_of(part)};
    }
    return outcome;
}

static void add_part(PartType type, const TestOutcome *outcome)
{
    void (*add)(void *, PartType, const char *, int, const CxxString *, const CxxString *) =
        gtest_symbols[GTEST_ADD_PART].address;
    void (*add_with_view)(void *, PartType, CxxStringView, int, const CxxString *, const CxxString *) =
        gtest_symbols[GTEST_ADD_PART_WITH_VIEW].address;
    const char *words = outcome->message != NULL ? outcome->message : "";
    const CxxString message = {.text = words, .length = strlen(words)};
    const CxxString no_trace = {.text = ""};
    const char *file = outcome->line > 0 ? outcome->file : NULL;
    const int line = file != NULL ? outcome->line : -1;
    is_showing = true;
    if (add != NULL)
        add(running_unit_test, type, file, line, &message, &no_trace);
    else
        add_with_view(running_unit_test, type, (CxxStringView){file != NULL ? strlen(file) : 0, file}, line,
                      &message, &no_trace);
    is_showing = false;
}

static void turn_into_success(TestResult *result, PartType type)
{
    const ResultFields *fields = result_fields(result);
    for (Part *part = fields->parts.begin; part < fields->parts.end; part++) {
        if (part->type == type)
            part->type = PART_SUCCESS;
    }
}

void result_forget_failures(TestResult *result)
{
    turn_into_success(result, PART_FAILURE);
    turn_into_success(result, PART_FATAL_FAILURE);
}

void result_show(TestResult *result, const TestOutcome *shown)
{
    if (shown->result != RESULT_SKIPPED)
        turn_into_success(result, PART_SKIP);
    if (!result_is_bad(shown->result))
        result_forget_failures(result);
    if (result_read(result, 0).result != RESULT_PASSED || shown->result == RESULT_PASSED)
        return;
    if (result_is_bad(shown->result)) {
        add_part(PART_FAILURE, shown);
        return;
    }
    /* Added as a success, of which the printer says nothing. */
    const size_t count = result_part_count(result);
    add_part(PART_SUCCESS, &(TestOutcome){0});
    if (result_part_count(result) > count)
        result_fields(result)->parts.begin[count].type = PART_SKIP;
}

void result_clear(TestResult *result)
{
    void (*clear)(TestResult *) = gtest_symbols[GTEST_CLEAR_RESULT].address;
    if (clear != NULL && !gtest_symbols[GTEST_CLEAR_RESULT].is_altered)
        clear(result);
    result_show(result, &(TestOutcome){.result = RESULT_PASSED});
    result_fields(result)->death_test_count = 0;
}

bool result_is_being_shown(void)
{
    return is_showing;
}
