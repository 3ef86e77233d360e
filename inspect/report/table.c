/* The summary for a terminal: the totals, then only what did not simply pass. */
#include "inspect/lib/display.h"
#include "inspect/report/next_step.h"
#include "inspect/report/totals.h"
#include "inspect/report/wording.h"
#include "inspect/report/writers.h"
#include "preload/base/span.h"

#include <string.h>

enum { MOST_FAILURES_SHOWN = 3, MOST_FRAMES_SHOWN = 8, MOST_UNCOVERED_SHOWN = 20, GAP = 2 };

typedef enum Column { COLUMN_RESULT, COLUMN_FAILED, COLUMN_RATE, COLUMN_INTERVAL, COLUMN_COUNT } Column;

static const char *const headings[COLUMN_COUNT] = {"result", "failed", "rate", "95% interval"};

typedef struct Table {
    Report *report;
    FILE *out;
    bool colour;
    const char *margin;
    bool is_in_line;
    int widths[COLUMN_COUNT];
    Text phrase;
    Text lines;
    Text visible;
} Table;

static const char bold[] = "1";
static const char faint[] = "2";
static const char yellow[] = "1;33";

static const char *style_of(State state)
{
    return state_is_red(state)                                     ? "1;31"
           : state == STATE_PASSED || state == STATE_MUTED_PASSING ? "1;32"
                                                                   : yellow;
}

/* Prints the phrase, padded to `width`, and empties it. `style` may be NULL. */
static void print_phrase(Table *table, const char *style, int width)
{
    text_truncate(&table->visible, 0);
    add_visible(&table->visible, text_string(&table->phrase), ONE_LINE);
    text_truncate(&table->phrase, 0);
    if (!table->is_in_line)
        fputs(table->margin, table->out);
    table->is_in_line = true;
    if (table->colour && style != NULL)
        fprintf(table->out, "\033[%sm%-*s\033[0m", style, width, text_string(&table->visible));
    else
        fprintf(table->out, "%-*s", width, text_string(&table->visible));
}

static void end_line(Table *table, const char *style)
{
    print_phrase(table, style, 0);
    fputc('\n', table->out);
    table->is_in_line = false;
}

static void add_field(Text *text, const Entry *entry, Column column)
{
    if (column == COLUMN_RESULT)
        text_add(text, state_name(entry->state));
    else if (entry_failures(entry) == 0)
        text_add(text, "-");
    else if (column == COLUMN_FAILED)
        text_printf(text, "%ju of %ju", (uintmax_t)entry_failures(entry), (uintmax_t)entry_trials(entry));
    else if (column == COLUMN_RATE)
        add_rate(text, entry);
    else
        add_interval(text, entry);
}

static void print_headings(Table *table, size_t row_count)
{
    for (Column column = 0; column < COLUMN_COUNT; column++) {
        size_t width = strlen(headings[column]);
        for (size_t i = 0; i < row_count; i++) {
            add_field(&table->phrase, table->report->entries[i], column);
            width = table->phrase.length > width ? table->phrase.length : width;
            text_truncate(&table->phrase, 0);
        }
        table->widths[column] = (int)width + GAP;
        text_add(&table->phrase, headings[column]);
        print_phrase(table, faint, table->widths[column]);
    }
    text_add(&table->phrase, "test");
    end_line(table, faint);
}

static void print_note(Table *table, const char *label, const char *note)
{
    if (note == NULL)
        return;
    text_printf(&table->phrase, "    %s%s", label, note);
    end_line(table, faint);
}

static void print_lines(Table *table, const char *indent, Text *lines)
{
    for (Span rest = span_of(text_string(lines)); !span_is_empty(rest);) {
        const Span line = span_take_until(&rest, '\n');
        text_printf(&table->phrase, "%s%.*s", indent, (int)span_length(line), line.start);
        end_line(table, NULL);
    }
    text_truncate(lines, 0);
}

static void print_row(Table *table, const Entry *entry)
{
    for (Column column = 0; column < COLUMN_COUNT; column++) {
        add_field(&table->phrase, entry, column);
        print_phrase(table, column == COLUMN_RESULT ? style_of(entry->state) : NULL, table->widths[column]);
    }
    text_printf(&table->phrase, "%s: ", entry->program->name);
    print_phrase(table, NULL, 0);
    add_title(&table->phrase, entry);
    end_line(table, bold);

    const FailureKinds kinds = decisive_first(entry_failure_kinds(entry));
    for (size_t i = 0; i < kinds.count && i < MOST_FAILURES_SHOWN; i++) {
        const FailureDetail detail = failures_load(&table->report->store, kinds.items[i].example);
        text_add(&table->phrase, "    ");
        add_failure_line(&table->phrase, &detail);
        if (kinds.items[i].count > 1)
            text_printf(&table->phrase, " (%ju times)", (uintmax_t)kinds.items[i].count);
        if (kinds.items[i].is_decisive && kinds.count > 1)
            text_add(&table->phrase, " (" DECISIVE_LABEL ")");
        end_line(table, NULL);
        add_circumstances(&table->lines, &detail, MOST_FRAMES_SHOWN);
        print_lines(table, "      ", &table->lines);
    }
    print_note(table, "",
               kinds.count > MOST_FAILURES_SHOWN ? "and other failures, which --html shows" : NULL);
    print_note(table, "red because ", entry_explanation(entry));
    print_note(table, entry_reason_label(entry), entry_reason(entry));
    add_muted_note(&table->lines, entry);
    print_lines(table, "    ", &table->lines);
    if (entry->several_runs && entry_failures(entry) > 0) {
        text_add(&table->phrase, "    ");
        add_failure_dates(&table->phrase, entry);
        end_line(table, faint);
    }
}

static void print_not_covered(Table *table)
{
    const size_t count = table->report->not_covered.count;
    for (size_t i = 0; i < count && i < MOST_UNCOVERED_SHOWN; i++) {
        text_add(&table->phrase, "not covered: ");
        print_phrase(table, yellow, 0);
        add_not_covered(&table->phrase, table->report->not_covered.items[i]);
        end_line(table, NULL);
    }
    if (count > MOST_UNCOVERED_SHOWN) {
        text_printf(&table->phrase, "and %zu more, which --html shows", count - MOST_UNCOVERED_SHOWN);
        end_line(table, faint);
    }
    if (count > 0) {
        text_add(&table->phrase, NOT_COVERED_ADVICE);
        end_line(table, NULL);
    }
}

void write_table(Report *report, FILE *out, bool colour, const char *margin)
{
    Table table = {.report = report, .out = out, .colour = colour, .margin = margin};
    text_printf(&table.phrase, "%s. ", report_headline(report));
    print_phrase(&table, style_of(report_state(report)), 0);
    add_totals(&table.phrase, report);
    text_add(&table.phrase, " (");
    add_extent(&table.phrase, report);
    text_add(&table.phrase, ")");
    end_line(&table, NULL);
    add_rate_bound(&table.phrase, report);
    if (table.phrase.length > 0)
        end_line(&table, NULL);

    report_sort(report, ORDER_BY_STATE);
    size_t row_count = 0;
    while (row_count < report->entry_count && report->entries[row_count]->state < STATE_SKIPPED)
        row_count++;
    if (row_count > 0) {
        end_line(&table, NULL);
        print_headings(&table, row_count);
    }
    for (size_t i = 0; i < row_count; i++)
        print_row(&table, report->entries[i]);
    for (size_t i = 0; i < report->warning_count; i++) {
        text_add(&table.phrase, "warning: ");
        print_phrase(&table, yellow, 0);
        text_add(&table.phrase, report->warnings[i]);
        end_line(&table, NULL);
    }
    print_not_covered(&table);
    print_lines(&table, "rules: ", &report->rule_notes);
    add_next_command(&table.lines, report);
    if (table.lines.length > 0) {
        text_printf(&table.phrase, "next: %s", text_string(&table.lines));
        end_line(&table, bold);
    }
    text_release(&table.lines);
    text_release(&table.phrase);
    text_release(&table.visible);
}
