/* JUnit XML with Maven Surefire's elements for reruns: a testsuite for each program, a testcase for each
 * entry. */
#include "inspect/lib/display.h"
#include "inspect/report/totals.h"
#include "inspect/report/wording.h"
#include "inspect/report/writers.h"

#include <libxml/xmlwriter.h>
#include <string.h>

enum { LONGEST_MESSAGE_ATTRIBUTE = 1024, LONGEST_TEXT = 1024 * 1024 };

typedef struct Junit {
    Report *report;
    xmlTextWriter *writer;
    bool broken;
    Text phrase;
    Text visible;
} Junit;

typedef struct JunitCounts {
    uint64_t tests;
    uint64_t failures;
    uint64_t errors;
    uint64_t skipped;
    double seconds;
} JunitCounts;

static const xmlChar *xml(const char *string)
{
    return (const xmlChar *)string;
}

static void check(Junit *junit, int result)
{
    junit->broken |= result < 0;
}

static void open_element(Junit *junit, const char *name)
{
    check(junit, xmlTextWriterStartElement(junit->writer, xml(name)));
}

static void close_element(Junit *junit)
{
    check(junit, xmlTextWriterEndElement(junit->writer));
}

/* Empties the phrase. Parsers refuse very long text, and one that refuses shows no failure at all. */
static const xmlChar *take_phrase(Junit *junit, Layout layout)
{
    text_truncate(&junit->visible, 0);
    add_visible(&junit->visible, text_string(&junit->phrase), layout);
    shorten(&junit->visible, LONGEST_TEXT);
    text_truncate(&junit->phrase, 0);
    return xml(text_string(&junit->visible));
}

__attribute__((format(printf, 3, 4))) static void attribute(Junit *junit, const char *name,
                                                            const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&junit->phrase, format, arguments);
    va_end(arguments);
    check(junit, xmlTextWriterWriteAttribute(junit->writer, xml(name), take_phrase(junit, ONE_LINE)));
}

static void phrase_as_element(Junit *junit, const char *name)
{
    check(junit, xmlTextWriterWriteElement(junit->writer, xml(name), take_phrase(junit, MANY_LINES)));
}

static void output_element(Junit *junit, const FailureDetail *detail)
{
    if (detail->output[0] == '\0')
        return;
    text_add(&junit->phrase, detail->output);
    phrase_as_element(junit, "system-out");
}

static void end_line(Text *text)
{
    if (text->length > 0 && text->bytes[text->length - 1] != '\n')
        text_add(text, "\n");
}

/* Leaves the element open and its text in the phrase. */
static void open_failure(Junit *junit, const char *name, const FailureDetail *detail)
{
    open_element(junit, name);
    text_add(&junit->phrase,
             detail->message[0] == '\0' ? attempt_result_name(detail->result) : detail->message);
    shorten(&junit->phrase, LONGEST_MESSAGE_ATTRIBUTE);
    check(junit, xmlTextWriterWriteAttribute(junit->writer, xml("message"), take_phrase(junit, MANY_LINES)));
    attribute(junit, "type", "%s", attempt_result_name(detail->result));
    text_add(&junit->phrase, detail->message);
    end_line(&junit->phrase);
    add_place(&junit->phrase, detail);
    end_line(&junit->phrase);
    add_circumstances(&junit->phrase, detail, ALL_FRAMES);
    add_origin(&junit->phrase, detail);
}

/* As in Surefire, the first failure stands for a red entry, unless it is from another run than the one that
 * kept the entry red. NULL when there is none. */
static const Failure *leading_failure(Junit *junit, const Entry *entry)
{
    const Failure *first = entry_kept_failures(entry);
    const Failure *decisive = failures_decisive(first);
    if (decisive == NULL || decisive == first || !entry->several_runs)
        return first;
    const ProgramRun *run = failures_load(&junit->report->store, first).run;
    return failures_load(&junit->report->store, decisive).run == run ? first : decisive;
}

static FailureDetail leading_detail(Junit *junit, const Entry *entry)
{
    const Failure *leading = leading_failure(junit, entry);
    if (leading != NULL)
        return failures_load(&junit->report->store, leading);
    return failure_remark(NULL, ATTEMPT_ERROR, "");
}

/* Surefire keeps assertions (`failures`) apart from everything else, and its schema fixes their order. */
static void write_failures(Junit *junit, const Entry *entry, bool assertions)
{
    const bool red = state_is_red(entry->state);
    const Failure *failure =
        entry->state != STATE_EXPECTED && !state_is_muted(entry->state) ? entry_kept_failures(entry) : NULL;
    const Failure *leading = red ? leading_failure(junit, entry) : NULL;
    if (red) {
        const FailureDetail first = leading_detail(junit, entry);
        if ((first.result == ATTEMPT_FAILURE) == assertions) {
            open_failure(junit, assertions ? "failure" : "error", &first);
            check(junit, xmlTextWriterWriteString(junit->writer, take_phrase(junit, MANY_LINES)));
            close_element(junit);
        }
    }
    static const char *const names[2][2] = {{"flakyError", "flakyFailure"}, {"rerunError", "rerunFailure"}};
    for (; failure != NULL; failure = failure->next) {
        if (failure == leading || (failure->is_extra && !failure->is_decisive))
            continue;
        const FailureDetail detail = failures_load(&junit->report->store, failure);
        if ((detail.result == ATTEMPT_FAILURE) != assertions)
            continue;
        open_failure(junit, names[red][assertions], &detail);
        phrase_as_element(junit, "stackTrace");
        output_element(junit, &detail);
        close_element(junit);
    }
}

static void write_notes(Junit *junit, const Entry *entry)
{
    if (entry_failures(entry) > 0) {
        add_rate_sentence(&junit->phrase, entry);
        end_line(&junit->phrase);
    }
    if (entry->state == STATE_MUTED && entry_failures(entry) > 0) {
        const FailureDetail detail = leading_detail(junit, entry);
        add_failure_line(&junit->phrase, &detail);
        end_line(&junit->phrase);
    }
    if (entry_failures(entry) > FIRST_FAILURES_KEPT)
        text_printf(&junit->phrase, "after the first %d failures, only new kinds are listed\n",
                    FIRST_FAILURES_KEPT);
    if (entry_explanation(entry) != NULL)
        text_printf(&junit->phrase, "red because %s\n", entry_explanation(entry));
    if (entry_reason(entry) != NULL)
        text_printf(&junit->phrase, "%s%s\n", entry_reason_label(entry), entry_reason(entry));
    add_muted_note(&junit->phrase, entry);
    end_line(&junit->phrase);
    add_failure_dates(&junit->phrase, entry);
    if (junit->phrase.length > 0)
        phrase_as_element(junit, "system-err");
}

static bool is_skipped(const Entry *entry)
{
    return entry->state == STATE_SKIPPED || entry->state == STATE_NOT_RUN ||
           entry->state == STATE_QUARANTINED || entry->state == STATE_EXPECTED || entry->state == STATE_MUTED;
}

static void write_testcase(Junit *junit, const Entry *entry)
{
    const char *id = entry->id;
    const char *program = entry->program->name;
    const char *slash = strrchr(id, '/');
    open_element(junit, "testcase");
    if (entry->kind == ENTRY_UNIT) {
        attribute(junit, "name", "(fixtures)");
        attribute(junit, "classname", "%s.%s", program, id);
    } else if (slash != NULL) {
        attribute(junit, "name", "%s", slash + 1);
        attribute(junit, "classname", "%s.%.*s", program, (int)(slash - id), id);
    } else {
        attribute(junit, "name", "%s", id);
        attribute(junit, "classname", "%s", program);
    }
    attribute(junit, "time", "%.3f", (double)entry->mean_seconds);

    write_failures(junit, entry, true);
    if (is_skipped(entry)) {
        open_element(junit, "skipped");
        if (entry->state != STATE_SKIPPED)
            attribute(junit, "message", "%s%s%s", state_name(entry->state),
                      entry_reason(entry) != NULL ? ": " : "",
                      entry_reason(entry) != NULL ? entry_reason(entry) : "");
        else if (entry->not_reached && entry->skips == 0)
            attribute(junit, "message", "not reached, because an earlier test failed");
        close_element(junit);
    }
    write_failures(junit, entry, false);
    if (state_is_red(entry->state) || entry->state == STATE_EXPECTED || entry->state == STATE_MUTED) {
        const FailureDetail first = leading_detail(junit, entry);
        output_element(junit, &first);
    }
    write_notes(junit, entry);
    close_element(junit);
}

/* Returns how many were skipped. The schema of Jenkins' xUnit plugin allows that count only on a testsuite.
 */
static uint64_t write_counts(Junit *junit, Entry *const *entries, size_t count)
{
    JunitCounts counts = {.tests = count};
    for (size_t i = 0; i < count; i++) {
        counts.seconds += entries[i]->mean_seconds;
        if (is_skipped(entries[i]))
            counts.skipped++;
        else if (state_is_red(entries[i]->state) &&
                 leading_detail(junit, entries[i]).result == ATTEMPT_FAILURE)
            counts.failures++;
        else if (state_is_red(entries[i]->state))
            counts.errors++;
    }
    attribute(junit, "tests", "%ju", (uintmax_t)counts.tests);
    attribute(junit, "failures", "%ju", (uintmax_t)counts.failures);
    attribute(junit, "errors", "%ju", (uintmax_t)counts.errors);
    attribute(junit, "time", "%.3f", counts.seconds);
    return counts.skipped;
}

static void write_document(Junit *junit)
{
    Entry *const *entries = junit->report->entries;
    const size_t count = junit->report->entry_count;
    check(junit, xmlTextWriterSetIndent(junit->writer, 1));
    check(junit, xmlTextWriterStartDocument(junit->writer, NULL, "UTF-8", NULL));
    open_element(junit, "testsuites");
    write_counts(junit, entries, count);
    for (size_t first = 0, end = 0; first < count; first = end) {
        end = report_end_of_program(junit->report, first);
        open_element(junit, "testsuite");
        attribute(junit, "name", "%s", entries[first]->program->name);
        const uint64_t skipped = write_counts(junit, entries + first, end - first);
        attribute(junit, "skipped", "%ju", (uintmax_t)skipped);
        for (size_t i = first; i < end; i++)
            write_testcase(junit, entries[i]);
        close_element(junit);
    }
    check(junit, xmlTextWriterEndDocument(junit->writer));
}

/* The caller finds errors on the stream; libxml2 would print a message of its own for each. */
static int pass_on(void *out, const char *bytes, int length)
{
    fwrite(bytes, 1, (size_t)length, out);
    return length;
}

bool write_junit(Report *report, FILE *out, Text *error)
{
    report_sort(report, ORDER_BY_PROGRAM);
    xmlOutputBuffer *buffer = xmlOutputBufferCreateIO(pass_on, NULL, out, NULL);
    Junit junit = {.report = report, .writer = buffer == NULL ? NULL : xmlNewTextWriter(buffer)};
    const bool started = junit.writer != NULL;
    if (started)
        write_document(&junit);
    else if (buffer != NULL)
        xmlOutputBufferClose(buffer);
    xmlFreeTextWriter(junit.writer);
    text_release(&junit.phrase);
    text_release(&junit.visible);
    if (!started || junit.broken)
        text_add(error, "libxml2 could not build the document");
    return started && !junit.broken;
}
