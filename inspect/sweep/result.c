#include "inspect/sweep/result.h"

#include "inspect/lib/display.h"
#include "inspect/lib/json.h"
#include "inspect/sweep/progress.h"

#include <inttypes.h>
#include <string.h>
#include <sys/wait.h>

enum { LONGEST_MESSAGE = 300 };

static bool have_equal(const json_t *first, const json_t *second, const char *key)
{
    return json_equal(json_object_get(first, key), json_object_get(second, key));
}

static json_t *find_same_culprits(const json_t *findings, const json_t *finding)
{
    for (size_t i = 0;
         json_array_size(json_object_get(finding, "culprits")) > 0 && i < json_array_size(findings); i++) {
        json_t *other = json_array_get(findings, i);
        if (have_equal(finding, other, "program") && have_equal(finding, other, "cause") &&
            have_equal(finding, other, "culprits"))
            return other;
    }
    return NULL;
}

/* A program that the command starts in several ways has the same fault in each. */
static bool has_victim(const json_t *findings, const json_t *finding)
{
    for (size_t i = 0; i < json_array_size(findings); i++) {
        const json_t *other = json_array_get(findings, i);
        const json_t *victims = json_object_get(other, "victims");
        const bool is_alike = have_equal(finding, other, "program") && have_equal(finding, other, "cause");
        for (size_t j = 0; is_alike && j < json_array_size(victims); j++) {
            if (json_equal(json_array_get(victims, j), json_object_get(finding, "testID")))
                return true;
        }
    }
    return false;
}

static json_t *list_findings(const Sweep *sweep)
{
    json_t *findings = json_array();
    VECTOR_EACH (suspect, &sweep->suspects) {
        if (!json_is_object(suspect->finding))
            continue;
        json_t *finding = json_pack("{s:o, s:o}", "program", json_text(suspect->program->path), "programName",
                                    json_text(suspect->program->name));
        json_object_update(finding, suspect->finding);
        json_t *test = json_object_get(finding, "testID");
        json_t *entry = find_same_culprits(findings, finding);
        if (entry == NULL && !has_victim(findings, finding)) {
            json_object_set_new(finding, "victims", json_pack("[O]", test));
            json_array_append(findings, finding);
        } else if (!has_victim(findings, finding)) {
            json_array_append(json_object_get(entry, "victims"), test);
        }
        json_decref(finding);
    }
    return findings;
}

static json_t *seconds(Nanoseconds span)
{
    const Nanoseconds milliseconds = span / MILLISECOND;
    return json_real((double)milliseconds / 1000);
}

/* NULL when every test had enough attempts. */
static json_t *list_too_slow(const SweptProgram *program)
{
    json_t *tests = json_array();
    for (size_t i = 0; i < program->tests.count; i++) {
        const SweptTest *test = program->tests.items[i];
        if (!test->is_suspect && test->attempts < ENOUGH_ATTEMPTS)
            json_array_append_new(tests, json_pack("{s:o, s:I, s:o}", "testID", json_text(test->id),
                                                   "attempts", (json_int_t)test->attempts, "duration",
                                                   seconds(test->duration + program->overhead)));
    }
    if (json_array_size(tests) > 0)
        return json_pack("{s:o, s:o, s:o}", "program", json_text(program->path), "programName",
                         json_text(program->name), "tests", tests);
    json_decref(tests);
    return NULL;
}

static json_t *uncovered_entry(const char *name, const char *reason)
{
    return json_pack("{s:o, s:o}", "program", json_text(name), "reason", json_text(reason));
}

json_t *result_make(const Sweep *sweep)
{
    json_t *too_slow = json_array();
    json_t *uncovered = json_array();
    size_t tests = 0;
    for (size_t i = 0; i < sweep->uncovered.count; i++)
        json_array_append_new(
            uncovered, uncovered_entry(sweep->uncovered.items[i].name, sweep->uncovered.items[i].reason));
    for (size_t i = 0; i < sweep->programs.count; i++) {
        const SweptProgram *program = sweep->programs.items[i];
        json_t *slow = program->why_dropped == NULL ? list_too_slow(program) : NULL;
        if (slow != NULL)
            json_array_append_new(too_slow, slow);
        if (program->why_dropped != NULL)
            json_array_append_new(uncovered, uncovered_entry(program->name, program->why_dropped));
        tests += program->tests.count;
    }
    const int status = sweep->command_status;
    return json_pack("{s:o, s:o, s:o, s:I, s:I, s:I, s:o, s:i, s:b}", "findings", list_findings(sweep),
                     "tooSlow", too_slow, "notCovered", uncovered, "programs",
                     (json_int_t)sweep->programs.count, "tests", (json_int_t)tests, "attempts",
                     (json_int_t)sweep->attempts, "duration", seconds(clock_now() - sweep->began),
                     "commandStatus", WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status),
                     "interrupted", sweep->interruption != 0);
}

static void add_counted(Text *text, uint64_t count, const char *noun)
{
    text_printf(text, "%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
}

static Nanoseconds duration_of(const json_t *object)
{
    return (Nanoseconds)(json_number_value(json_object_get(object, "duration")) * SECOND);
}

void result_add_headline(Text *text, const json_t *result)
{
    const size_t count = json_array_size(json_object_get(result, "findings"));
    if (count == 0)
        text_add(text, "Nothing found");
    else
        add_counted(text, count, "finding");
}

void result_add_extent(Text *text, const json_t *result)
{
    add_counted(text, json_get_count(result, "attempts", 0), "attempt");
    text_add(text, " of ");
    add_counted(text, json_get_count(result, "tests", 0), "test");
    text_add(text, " in ");
    add_counted(text, json_get_count(result, "programs", 0), "program");
    text_add(text, " took ");
    add_time_span(text, duration_of(result));
}

void result_add_too_slow(Text *text, const json_t *entry)
{
    const json_t *tests = json_object_get(entry, "tests");
    const size_t count = json_array_size(tests);
    const json_t *slowest = json_array_get(tests, 0);
    for (size_t i = 1; i < count; i++) {
        if (duration_of(json_array_get(tests, i)) > duration_of(slowest))
            slowest = json_array_get(tests, i);
    }
    text_printf(text, "%s: %s (", json_get_string(entry, "programName", ""),
                json_get_string(slowest, "testID", ""));
    add_time_span(text, duration_of(slowest));
    text_add(text, ")");
    if (count > 1)
        text_printf(text, " and %zu more", count - 1);
}

void result_add_uncovered(Text *text, const json_t *entry)
{
    text_printf(text, "%s: %s", json_get_string(entry, "program", ""), json_get_string(entry, "reason", ""));
}

void result_add_caveat(Text *text, const json_t *result)
{
    const uint64_t status = json_get_count(result, "commandStatus", 0);
    if (json_get_flag(result, "interrupted", false))
        text_add(text, "The sweep was interrupted. This is what was known by then.");
    else if (status != 0)
        text_printf(text,
                    "The command ended with status %" PRIu64
                    ". Test programs that it did not reach were not swept.",
                    status);
}

static void visit_each(const json_t *list, const char *label, FindingLine *visit, void *context)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        if (json_is_string(json_array_get(list, i)))
            visit(context, label, json_string_value(json_array_get(list, i)));
    }
}

static void visit_key(const json_t *finding, const char *key, const char *label, FindingLine *visit,
                      void *context)
{
    if (*json_get_string(finding, key, "") != '\0')
        visit(context, label, json_get_string(finding, key, ""));
}

/* The line that the diagnosis blames, or else the one that failed. */
static void add_place(Text *text, const json_t *finding)
{
    const json_t *place = json_object_get(finding, "place");
    if (!json_is_object(place))
        place = json_object_get(finding, "symptom");
    if (*json_get_string(place, "file", "") != '\0')
        text_printf(text, "%s:%" PRIu64, json_get_string(place, "file", ""),
                    json_get_count(place, "line", 0));
    if (*json_get_string(place, "function", "") != '\0')
        text_printf(text, "%sin %s", text->length > 0 ? ", " : "", json_get_string(place, "function", ""));
}

void finding_each_line(const json_t *finding, FindingLine *visit, void *context)
{
    Text value = {0};
    visit_each(json_object_get(finding, "victims"), "test", visit, context);
    visit_key(finding, "programName", "program", visit, context);
    text_printf(&value, "%s (%s confidence)", json_get_string(finding, "cause", ""),
                json_get_string(finding, "confidence", ""));
    visit(context, "cause", text_string(&value));
    visit_key(finding, "explanation", "why", visit, context);
    visit_each(json_object_get(finding, "culprits"), "culprit", visit, context);
    for (const char *const *key = (const char *const[]){"factor", "boundary", "resource", NULL}; *key != NULL;
         key++)
        visit_key(finding, *key, *key, visit, context);

    text_truncate(&value, 0);
    add_place(&value, finding);
    if (value.length > 0)
        visit(context, "place", text_string(&value));
    const char *message = json_get_string(json_object_get(finding, "symptom"), "message", "");
    text_truncate(&value, 0);
    text_add_bytes(&value, message, strcspn(message, "\n"));
    shorten(&value, LONGEST_MESSAGE);
    if (value.length > 0)
        visit(context, "symptom", text_string(&value));
    visit_key(finding, "remedy", "remedy", visit, context);
    visit_key(finding, "command", "command", visit, context);
    text_release(&value);
}
