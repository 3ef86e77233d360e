#include "inspect/sweep/formats.h"

#include "inspect/lib/display.h"
#include "inspect/lib/json.h"
#include "inspect/report/writers.h"
#include "inspect/sweep/progress.h"
#include "inspect/sweep/result.h"
#include "preload/base/plain.h"

#include <inttypes.h>
#include <string.h>

#define TOO_SLOW_HEADING "Too slow to get 10 attempts in this time"

enum { LABEL_WIDTH = 10, LONGEST_MESSAGE = 300, MOST_SHARES_NAMED = 50 };

/* The words that both have in common. */

typedef void Phrase(Text *text, const json_t *object);
typedef void FindingLine(void *context, const char *label, const char *value);

static bool is_incomplete(const json_t *result)
{
    return json_get_flag(result, "interrupted", false) ||
           json_array_size(json_object_get(result, "missingShards")) > 0;
}

static void add_counted(Text *text, uint64_t count, const char *noun)
{
    text_printf(text, "%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
}

static Nanoseconds duration_of(const json_t *object)
{
    return (Nanoseconds)(json_number_value(json_object_get(object, "duration")) * SECOND);
}

static void add_headline(Text *text, const json_t *result)
{
    const size_t count = json_array_size(json_object_get(result, "findings"));
    if (count > 0)
        add_counted(text, count, "finding");
    else if (result_has_failure(result))
        text_add(text, "The command failed");
    else
        text_add(text, is_incomplete(result) ? "Nothing found so far" : "Nothing found");
}

static void add_extent(Text *text, const json_t *result)
{
    add_counted(text, json_get_count(result, "attempts", 0), "attempt");
    text_add(text, " of ");
    add_counted(text, json_get_count(result, "tests", 0), "test");
    text_add(text, " in ");
    add_counted(text, json_get_count(result, "programs", 0), "program");
    text_add(text, " took ");
    add_time_span(text, duration_of(result));
}

static void add_missing_shares(Text *text, const json_t *missing, uint64_t count)
{
    const size_t size = json_array_size(missing);
    text_add(text, size == 1 ? "Share" : "Shares");
    for (size_t i = 0; i < size && i < MOST_SHARES_NAMED; i++)
        text_printf(text, "%s %lld",
                    i == 0         ? ""
                    : i + 1 < size ? ","
                                   : " and",
                    json_integer_value(json_array_get(missing, i)));
    if (size > MOST_SHARES_NAMED)
        text_printf(text, " and %zu more", size - MOST_SHARES_NAMED);
    text_printf(text, " of %" PRIu64 " %s missing. ", count, size == 1 ? "is" : "are");
}

static uint64_t count_tests(const json_t *entries)
{
    uint64_t count = 0;
    for (size_t i = 0; i < json_array_size(entries); i++)
        count += json_array_size(json_object_get(json_array_get(entries, i), "tests"));
    return count;
}

/* Empty for a whole sweep whose command passed, and which covered every test. */
static void add_caveats(Text *text, const json_t *result)
{
    const uint64_t status = json_get_count(result, "commandStatus", 0);
    const uint64_t shard_count = json_get_count(result, "shardCount", 1);
    const size_t start = text->length;
    if (json_array_size(json_object_get(result, "missingShards")) > 0)
        add_missing_shares(text, json_object_get(result, "missingShards"), shard_count);
    if (shard_count > 1 && json_object_get(result, "shard") != NULL)
        text_printf(text, "This is share %" PRIu64 " of %" PRIu64 ". ", json_get_count(result, "shard", 0),
                    shard_count);
    if (json_get_flag(result, "interrupted", false))
        text_add(text, "The sweep was interrupted. This is what was known by then. ");
    if (status != 0)
        text_printf(text,
                    "The command ended with status %" PRIu64
                    ". Test programs that it did not reach were not swept. ",
                    status);
    const uint64_t left_out =
        count_tests(json_object_get(result, "tooSlow")) + count_tests(json_object_get(result, "notCovered"));
    if (left_out > 0) {
        add_counted(text, left_out, "test");
        text_printf(text, " %s not covered, as listed below. ", left_out == 1 ? "was" : "were");
    }
    text_truncate(text, text->length - (text->length > start));
}

/* An entry of `tooSlow` or `notCovered`, and one of its `tests`. */
static void add_program(Text *text, const json_t *entry)
{
    text_add(text, json_get_string(entry, "programName", json_get_string(entry, "program", "")));
    if (json_object_get(entry, "reason") != NULL)
        text_printf(text, ": %s", json_get_string(entry, "reason", ""));
}

static void add_test(Text *text, const json_t *test)
{
    if (json_is_string(test)) {
        text_add(text, json_string_value(test));
        return;
    }
    text_printf(text, "%s (", json_get_string(test, "testID", ""));
    add_counted(text, json_get_count(test, "attempts", 0), "attempt");
    text_add(text, " of ");
    add_time_span(text, duration_of(test));
    text_add(text, ")");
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

/* Visits each line that has something to say. */
static void finding_each_line(const json_t *finding, FindingLine *visit, void *context)
{
    Text value = {0};
    visit_each(json_object_get(finding, "victims"), "test", visit, context);
    visit_key(finding, "programName", "program", visit, context);
    text_printf(&value, "%s (%s confidence)", json_get_string(finding, "cause", ""),
                json_get_string(finding, "confidence", ""));
    visit(context, "cause", text_string(&value));
    visit_key(finding, "explanation", "why", visit, context);
    visit_each(json_object_get(finding, "culprits"), "culprit", visit, context);
    visit_key(finding, "otherProgram", "other", visit, context);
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
    visit_each(json_object_get(finding, "alsoFailed"), "and then", visit, context);
    visit_key(finding, "remedy", "remedy", visit, context);
    visit_key(finding, "command", "command", visit, context);
    text_release(&value);
}

/* For a terminal. */

static void add_line(void *page, const char *label, const char *value)
{
    Text visible = {0};
    add_visible(&visible, value, ONE_LINE);
    text_printf(page, "%s:%*s", label, LABEL_WIDTH - 1 - (int)strlen(label), "");
    /* Only prose is wrapped. IDs, paths and commands stay on one line, so that they can be copied. */
    if (strcmp(label, "remedy") == 0 || strcmp(label, "why") == 0)
        text_add_paragraph(page, text_string(&visible));
    else
        text_printf(page, "%s\n", text_string(&visible));
    text_release(&visible);
}

static void add_indented(Text *page, const char *indent, Phrase *add, const json_t *of)
{
    Text line = {0};
    add(&line, of);
    text_add(page, indent);
    add_visible(page, text_string(&line), ONE_LINE);
    text_add(page, "\n");
    text_release(&line);
}

static void add_list(Text *page, const char *heading, const json_t *entries)
{
    if (json_array_size(entries) > 0)
        text_printf(page, "\n%s\n", heading);
    for (size_t i = 0; i < json_array_size(entries); i++) {
        const json_t *tests = json_object_get(json_array_get(entries, i), "tests");
        add_indented(page, "  ", add_program, json_array_get(entries, i));
        for (size_t j = 0; j < json_array_size(tests); j++)
            add_indented(page, "    ", add_test, json_array_get(tests, j));
    }
}

void sweep_write_text(const json_t *result, FILE *out)
{
    Text page = {0};
    add_headline(&page, result);
    text_add(&page, ". ");
    add_extent(&page, result);
    text_add(&page, ".\n");
    const size_t length = page.length;
    add_caveats(&page, result);
    text_add(&page, page.length > length ? "\n" : "");
    const json_t *findings = json_object_get(result, "findings");
    for (size_t i = 0; i < json_array_size(findings); i++) {
        text_add(&page, "\n");
        finding_each_line(json_array_get(findings, i), add_line, &page);
    }
    add_list(&page, TOO_SLOW_HEADING ":", json_object_get(result, "tooSlow"));
    add_list(&page, "Not covered:", json_object_get(result, "notCovered"));
    fputs(text_string(&page), out);
    text_release(&page);
}

/* For the page. */

static void put_element(FILE *out, const char *tag, const char *attributes, const char *content)
{
    Text escaped = {0};
    add_html(&escaped, content);
    fprintf(out, "<%s%s>%s</%s>\n", tag, attributes, text_string(&escaped), tag);
    text_release(&escaped);
}

static void put_phrase(FILE *out, const char *tag, const char *attributes, Phrase *add, const json_t *of)
{
    Text phrase = {0};
    add(&phrase, of);
    if (phrase.length > 0)
        put_element(out, tag, attributes, text_string(&phrase));
    text_release(&phrase);
}

/* It may hold one piece of code in backticks. A command of ours gets a line of its own, and a copy button. */
static void put_remedy(FILE *out, const char *remedy)
{
    const char *first = strchr(remedy, '`');
    const char *last = strrchr(remedy, '`');
    if (first == last) {
        put_element(out, "span", "", remedy);
        return;
    }
    Arena arena = {0};
    const char *code = arena_copy(&arena, first + 1, (size_t)(last - first) - 1);
    const bool is_command = plain_after(code, "repeat-") != NULL;
    put_element(out, "span", "", arena_copy(&arena, remedy, (size_t)(first - remedy)));
    fputs(is_command ? "<div class=\"command\">" : "", out);
    put_element(out, "code", "", code);
    fputs(is_command ? "</div>" : "", out);
    put_element(out, "span", "", last + 1 + (last[1] == '.'));
    arena_release(&arena);
}

static void put_line(void *out, const char *label, const char *value)
{
    put_element(out, "dt", "", label);
    fprintf(out, "<dd class=\"%s\">", label);
    if (strcmp(label, "remedy") == 0)
        put_remedy(out, value);
    else
        put_element(out, strcmp(label, "command") == 0 ? "code" : "span", "", value);
    fputs("</dd>\n", out);
}

static void put_list(FILE *out, const char *heading, const json_t *entries)
{
    if (json_array_size(entries) == 0)
        return;
    put_element(out, "h2", "", heading);
    fputs("<ul class=\"sheet\">\n", out);
    for (size_t i = 0; i < json_array_size(entries); i++) {
        const json_t *tests = json_object_get(json_array_get(entries, i), "tests");
        fputs("<li>", out);
        put_phrase(out, "span", "", add_program, json_array_get(entries, i));
        fputs(tests != NULL ? "<ul>\n" : "", out);
        for (size_t j = 0; j < json_array_size(tests); j++)
            put_phrase(out, "li", "", add_test, json_array_get(tests, j));
        fputs(tests != NULL ? "</ul></li>\n" : "</li>\n", out);
    }
    fputs("</ul>\n", out);
}

void sweep_write_html(const json_t *result, FILE *out)
{
    const json_t *findings = json_object_get(result, "findings");
    const char *state = json_array_size(findings) > 0 ? "flaky"
                        : result_has_failure(result)  ? "failed"
                        : is_incomplete(result)       ? "unfinished"
                                                      : "passed";
    Text headline = {0};
    add_headline(&headline, result);
    write_page_start(out, text_string(&headline), "sweep");
    text_release(&headline);
    fprintf(out, "<header data-state=\"%s\">\n", state);
    put_phrase(out, "h1", "", add_headline, result);
    put_element(out, "p", " id=\"totals\"", "Sweep for flaky tests");
    put_phrase(out, "p", " id=\"extent\"", add_extent, result);
    fputs("</header>\n<main>\n", out);
    put_phrase(out, "p", " class=\"warning\"", add_caveats, result);
    for (size_t i = 0; i < json_array_size(findings); i++) {
        fputs("<dl class=\"sheet finding\">\n", out);
        finding_each_line(json_array_get(findings, i), put_line, out);
        fputs("</dl>\n", out);
    }
    put_list(out, TOO_SLOW_HEADING, json_object_get(result, "tooSlow"));
    put_list(out, "Not covered", json_object_get(result, "notCovered"));
    fputs("</main>\n</body>\n</html>\n", out);
}
