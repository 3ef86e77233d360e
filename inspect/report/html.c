/* One page: the style, the results as JSON, and the script (page.js) that draws them. */
#include "inspect/lib/display.h"
#include "inspect/lib/embed.h"
#include "inspect/lib/json.h"
#include "inspect/report/next_step.h"
#include "inspect/report/totals.h"
#include "inspect/report/wording.h"
#include "inspect/report/writers.h"
#include "preload/contract/interval.h"

#include <stdlib.h>
#include <string.h>

EMBED(page_body, "inspect/report/page.html");
EMBED(page_style, "inspect/report/page.css");
EMBED(page_script, "inspect/report/page.js");
EMBED(shared_script, "inspect/report/page.shared.js");

/* Past this much of messages and output, a browser would struggle; failures then keep one line each. */
enum { MOST_DETAIL_BYTES = 32 * 1024 * 1024, MOST_REVISIONS_SHOWN = 60 };

typedef struct Page {
    Report *report;
    FILE *out;
    size_t detail_bytes;
    bool broken;
    Text phrase;
    Text visible;
} Page;

static json_t *visible_string(Page *page, const char *string, Layout layout)
{
    text_truncate(&page->visible, 0);
    add_visible(&page->visible, string == NULL ? "" : string, layout);
    return json_stringn(text_string(&page->visible), page->visible.length);
}

static json_t *take_phrase(Page *page)
{
    json_t *string = visible_string(page, text_string(&page->phrase), ONE_LINE);
    text_truncate(&page->phrase, 0);
    return string;
}

/* Empty strings are left out. Takes `value`. */
static void set(Page *page, json_t *object, const char *key, json_t *value)
{
    if (json_is_string(value) && json_string_length(value) == 0)
        json_decref(value);
    else
        page->broken |= json_object_set_new(object, key, value) != 0;
}

static void append(Page *page, json_t *array, json_t *value)
{
    page->broken |= json_array_append_new(array, value) != 0;
}

/* Without a `<`, no name or output can end the script element or start a comment in it. */
static int put_json(const char *bytes, size_t length, void *out)
{
    for (size_t i = 0; i < length; i++) {
        if (bytes[i] == '<')
            fputs("\\u003c", out);
        else
            putc_unlocked(bytes[i], out);
    }
    return 0;
}

/* Takes `value`. */
static void write_value(Page *page, json_t *value)
{
    page->broken |=
        json_dump_callback(value, put_json, page->out, JSON_COMPACT | JSON_REAL_PRECISION(6)) != 0;
    json_decref(value);
}

static json_t *failure_json(Page *page, FailureKind kind)
{
    const FailureDetail detail = failures_load(&page->report->store, kind.example);
    json_t *object = json_object();
    set(page, object, "result", json_string(attempt_result_name(detail.result)));
    set(page, object, "count", json_count(kind.count));
    if (kind.is_decisive)
        set(page, object, "decisive", json_true());
    add_failure_line(&page->phrase, &detail);
    set(page, object, "brief", take_phrase(page));
    if (page->detail_bytes > MOST_DETAIL_BYTES) {
        set(page, object, "trimmed", json_true());
        return object;
    }
    add_place(&page->phrase, &detail);
    set(page, object, "place", take_phrase(page));
    add_origin(&page->phrase, &detail);
    set(page, object, "origin", take_phrase(page));
    set(page, object, "message", visible_string(page, detail.message, MANY_LINES));
    page->detail_bytes += page->visible.length;
    add_circumstances(&page->phrase, &detail, ALL_FRAMES);
    set(page, object, "circumstances", visible_string(page, text_string(&page->phrase), MANY_LINES));
    text_truncate(&page->phrase, 0);
    page->detail_bytes += page->visible.length;
    set(page, object, "output", visible_string(page, detail.output, MANY_LINES));
    page->detail_bytes += page->visible.length;
    return object;
}

static void set_attempt_row(Page *page, json_t *row, const Entry *entry)
{
    static const char letters[ATTEMPT_RESULT_COUNT + 1] = "nspufectb";
    const AttemptRow *attempts = &entry->attempts;
    json_t *failures = attempt_row_stride(attempts) > 1 && entry_failures(entry) > 0 ? json_array() : NULL;
    for (size_t i = 0; i < attempt_row_cell_count(attempts); i++) {
        const Cell cell = attempt_row_cell(attempts, i);
        text_printf(&page->phrase, "%s%c", cell.starts_run && i > 0 ? " " : "", letters[cell.worst]);
        if (failures != NULL)
            append(page, failures, json_count(cell.failures));
    }
    set(page, row, "cells", take_phrase(page));
    if (failures != NULL)
        set(page, row, "cellFailures", failures);
    if (attempt_row_stride(attempts) > 1) {
        set(page, row, "stride", json_count(attempt_row_stride(attempts)));
        set(page, row, "length", json_count(attempts->length));
    } else if (entry->not_needed > 0 && !entry->several_runs) {
        set(page, row, "spared", json_count(entry->not_needed));
    }
}

static void set_rate(Page *page, json_t *row, const Entry *entry)
{
    const Interval interval = failure_rate_interval(entry_failures(entry), entry_trials(entry));
    json_t *rate = json_pack("{sIsfsf}", "failures", (json_int_t)entry_failures(entry), "low", interval.low,
                             "high", interval.high);
    add_rate(&page->phrase, entry);
    set(page, rate, "text", take_phrase(page));
    add_interval(&page->phrase, entry);
    set(page, rate, "interval", take_phrase(page));
    set(page, row, "rate", rate);
}

static void set_history(Page *page, json_t *row, const Entry *entry)
{
    add_failure_dates(&page->phrase, entry);
    set(page, row, "dates", take_phrase(page));
    if (!history_has_several(&entry->history))
        return;
    RevisionCounts *list = NULL;
    const size_t length = history_list(&entry->history, entry_counts(entry), &list);
    const size_t first = length > MOST_REVISIONS_SHOWN ? length - MOST_REVISIONS_SHOWN : 0;
    json_t *trend = json_array();
    for (size_t i = first; i < length; i++) {
        json_t *point = json_object();
        add_revision_name(&page->phrase, list[i].revision);
        set(page, point, "revision", take_phrase(page));
        set(page, point, "passes", json_count(list[i].passes));
        set(page, point, "failures", json_count(list[i].failures));
        append(page, trend, point);
    }
    set(page, row, "trend", trend);
    set(page, row, "revisions", json_count(length));
    free(list);
}

static json_t *row_json(Page *page, const Entry *entry)
{
    json_t *row = json_object();
    set(page, row, "program", visible_string(page, entry->program->name, ONE_LINE));
    add_title(&page->phrase, entry);
    set(page, row, "id", take_phrase(page));
    set(page, row, "state", json_string(state_name(entry->state)));
    set(page, row, "trials", json_count(entry_trials(entry)));
    if (entry->timed > 0)
        set(page, row, "seconds", json_real(entry->mean_seconds));
    set_attempt_row(page, row, entry);
    if (entry_failures(entry) > 0) {
        set_rate(page, row, entry);
        set_history(page, row, entry);
    }
    if (entry->problems == NULL)
        return row;
    add_muted_note(&page->phrase, entry);
    if (page->phrase.length > 0) {
        text_printf(&page->phrase, "; it was muted for: %s",
                    entry_reason(entry) != NULL ? entry_reason(entry) : "no reason");
        set(page, row, "reason", take_phrase(page));
    } else {
        set(page, row, "reason", visible_string(page, entry_reason(entry), ONE_LINE));
    }
    if (entry->quarantined)
        set(page, row, "quarantined", json_true());
    set(page, row, "explanation", visible_string(page, entry_explanation(entry), ONE_LINE));
    if (entry_kept_failures(entry) == NULL)
        return row;
    json_t *failures = json_array();
    const FailureKinds kinds = entry_failure_kinds(entry);
    for (size_t i = 0; i < kinds.count; i++)
        append(page, failures, failure_json(page, kinds.items[i]));
    set(page, row, "failures", failures);
    return row;
}

static json_t *fixture_json(Page *page, const SkippedFixture *fixture)
{
    json_t *object = json_object();
    set(page, object, "program", visible_string(page, fixture->program->name, ONE_LINE));
    set(page, object, "name", visible_string(page, fixture->name, ONE_LINE));
    add_place(&page->phrase, &(FailureDetail){.fixture = "", .file = fixture->file, .line = fixture->line});
    set(page, object, "place", take_phrase(page));
    set(page, object, "attempts", json_count(fixture->attempts));
    return object;
}

static json_t *overview_json(Page *page)
{
    const Report *report = page->report;
    json_t *overview = json_pack("{sIsI}", "firstTime", (json_int_t)report->first_time, "lastTime",
                                 (json_int_t)report->last_time);
    json_t *warnings = json_array();
    for (size_t i = 0; i < report->warning_count; i++)
        append(page, warnings, visible_string(page, report->warnings[i], ONE_LINE));
    set(page, overview, "warnings", warnings);
    json_t *not_covered = json_array();
    for (size_t i = 0; i < report->not_covered.count; i++) {
        add_not_covered(&page->phrase, report->not_covered.items[i]);
        append(page, not_covered, take_phrase(page));
    }
    set(page, overview, "notCovered", not_covered);
    set(page, overview, "advice", json_string(NOT_COVERED_ADVICE));
    add_next_command_for_any_folder(&page->phrase, page->report);
    set(page, overview, "next", take_phrase(page));
    return overview;
}

/* A row at a time, so that memory holds only one. */
static void write_data(Page *page)
{
    const Report *report = page->report;
    fputs("<script type=\"application/json\" id=\"data\">{\"overview\":", page->out);
    write_value(page, overview_json(page));
    fputs(",\"rows\":[", page->out);
    for (size_t i = 0; i < report->entry_count; i++) {
        fputs(i == 0 ? "\n" : ",\n", page->out);
        write_value(page, row_json(page, report->entries[i]));
    }
    fputs("],\"fixtures\":[", page->out);
    for (size_t i = 0; i < report->fixtures.count; i++) {
        fputs(i == 0 ? "\n" : ",\n", page->out);
        write_value(page, fixture_json(page, report->fixtures.items[i]));
    }
    fputs("]}</script>\n", page->out);
}

/* It is plain HTML because some CI servers forbid scripts in artifacts. */
static void write_header(Page *page)
{
    const Report *report = page->report;
    Text *header = &page->phrase;
    text_printf(header, "<header data-state=\"%s\"%s>\n<h1>%s</h1>\n<p id=\"totals\">",
                state_name(report_state(report)),
                report_state(report) == STATE_FLAKY ? " class=\"green\"" : "", report_headline(report));
    add_totals(header, report);
    text_add(header, "</p>\n<p id=\"extent\">");
    add_extent(header, report);
    text_add(header, "<span id=\"when\"></span>. ");
    Text bound = {0};
    add_rate_bound(&bound, report);
    add_html(header, text_string(&bound));
    text_release(&bound);
    text_add(header, "</p>\n</header>\n");
    fputs(text_string(header), page->out);
    text_truncate(header, 0);
}

void write_page_start(FILE *out, const char *headline, const char *subject)
{
    fprintf(out,
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
            "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
            "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; "
            "style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n"
            "<link rel=\"icon\" href=\"data:,\">\n<title>%s - librepeat %s</title>\n"
            "<style>\n%s</style>\n<script>\n%s</script>\n</head>\n<body>\n",
            headline, subject, page_style, shared_script);
}

bool write_html(Report *report, FILE *out, Text *error)
{
    Page page = {.report = report, .out = out};
    report_sort(report, ORDER_BY_STATE);
    write_page_start(out, report_headline(report), "report");
    write_header(&page);
    fputs(page_body, out);
    write_data(&page);
    fprintf(out, "<script>\n%s</script>\n</body>\n</html>\n", page_script);
    text_release(&page.phrase);
    text_release(&page.visible);
    if (page.broken)
        text_add(error, "out of memory");
    return !page.broken;
}
