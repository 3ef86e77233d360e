/* A CI job summary in GitHub Flavored Markdown. Red rows come first, because the end may be left out. */
#include "inspect/lib/display.h"
#include "inspect/report/next_step.h"
#include "inspect/report/totals.h"
#include "inspect/report/wording.h"
#include "inspect/report/writers.h"

#include <string.h>

/* The whole stays under 65,536 bytes, which is what a GitHub comment holds. */
enum {
    END_OF_ROWS = 30000,
    END_OF_WARNINGS = 36000,
    END_OF_DETAILS = 60000,
    END_OF_PAGE = 65000,
    LONGEST_SPAN = 300,
    LONGEST_EXCERPT = 1500,
    MOST_FAILURES_SHOWN = 3,
    MOST_FRAMES_SHOWN = 12,
};

typedef struct Markdown {
    Report *report;
    Text page;
    Text phrase;
    Text visible;
} Markdown;

static const char *take_phrase(Markdown *markdown, Layout layout, size_t longest)
{
    text_truncate(&markdown->visible, 0);
    add_visible(&markdown->visible, text_string(&markdown->phrase), layout);
    shorten(&markdown->visible, longest);
    text_truncate(&markdown->phrase, 0);
    return text_string(&markdown->visible);
}

/* Backticks where they are safe in any renderer's table; otherwise a tag with no markup left inside. */
static void phrase_as_code(Markdown *markdown)
{
    const char *string = take_phrase(markdown, ONE_LINE, LONGEST_SPAN);
    if (string[0] != '\0' && string[0] != ' ' && strpbrk(string, "`|<>&\\") == NULL) {
        text_printf(&markdown->page, "`%s`", string);
        return;
    }
    text_add(&markdown->page, "<code>");
    add_with_entities(&markdown->page, string, "!\"#$&'()*.:<>@[\\]^_`|~");
    text_add(&markdown->page, "</code>");
}

static void phrase_as_block(Markdown *markdown)
{
    text_add(&markdown->page, "<pre>");
    add_with_entities(&markdown->page, take_phrase(markdown, MANY_LINES, 2 * (size_t)LONGEST_EXCERPT),
                      "&<>`[");
    text_add(&markdown->page, "</pre>\n\n");
}

static const char *symbol_of(State state)
{
    return state_is_red(state) ? "❌" : state == STATE_PASSED ? "✅" : "⚠️";
}

static void add_row(Markdown *markdown, const Entry *entry)
{
    Text *page = &markdown->page;
    text_printf(page, "| %s %s | ", symbol_of(entry->state), state_name(entry->state));
    text_add(&markdown->phrase, entry->program->name);
    phrase_as_code(markdown);
    text_add(page, " | ");
    add_title(&markdown->phrase, entry);
    phrase_as_code(markdown);
    if (entry_failures(entry) > 0) {
        text_printf(page, " | %ju of %ju | ", (uintmax_t)entry_failures(entry),
                    (uintmax_t)entry_trials(entry));
        add_rate(page, entry);
        text_add(page, " (");
        add_interval(page, entry);
        text_add(page, ") | ");
    } else {
        text_add(page, " | | | ");
    }
    const FailureKinds kinds = decisive_first(entry_failure_kinds(entry));
    if (kinds.count > 0) {
        const FailureDetail detail = failures_load(&markdown->report->store, kinds.items[0].example);
        add_failure_line(&markdown->phrase, &detail);
        phrase_as_code(markdown);
    }
    if (entry_explanation(entry) != NULL)
        text_printf(page, "<br>Red because %s.", entry_explanation(entry));
    if (entry_reason(entry) != NULL) {
        text_add(page, kinds.count > 0 || entry_explanation(entry) != NULL ? "<br>" : "");
        text_add(page, entry_is_muted(entry)                                     ? "Muted: "
                       : entry->quarantined && entry->state != STATE_QUARANTINED ? "Quarantined: "
                                                                                 : "Reason: ");
        text_add(&markdown->phrase, entry_reason(entry));
        phrase_as_code(markdown);
    }
    add_muted_note(&markdown->phrase, entry);
    if (markdown->phrase.length > 0)
        text_printf(page, "<br>%s", take_phrase(markdown, ONE_LINE, LONGEST_SPAN));
    if (entry->several_runs && entry_failures(entry) > 0) {
        text_add(page, "<br>");
        add_failure_dates(&markdown->phrase, entry);
        phrase_as_code(markdown);
    }
    text_add(page, " |\n");
}

/* The end of the output is where the failure is. */
static void add_excerpt(Text *text, const char *output)
{
    const size_t length = strlen(output);
    if (length > LONGEST_EXCERPT) {
        output += length - LONGEST_EXCERPT;
        while ((*output & 0xC0) == 0x80)
            output++;
        text_add(text, "...");
    }
    text_add(text, output);
}

static void add_details(Markdown *markdown, const Entry *entry)
{
    if (entry_failures(entry) == 0)
        return;
    text_add(&markdown->page, "<details><summary><code>");
    text_printf(&markdown->phrase, "%s: ", entry->program->name);
    add_title(&markdown->phrase, entry);
    add_with_entities(&markdown->page, take_phrase(markdown, ONE_LINE, LONGEST_SPAN), "&<>`[");
    text_add(&markdown->page, "</code></summary>\n\n");
    const FailureKinds kinds = decisive_first(entry_failure_kinds(entry));
    for (size_t i = 0; i < kinds.count && i < MOST_FAILURES_SHOWN; i++) {
        const FailureDetail detail = failures_load(&markdown->report->store, kinds.items[i].example);
        text_printf(&markdown->page, "%ju × ", (uintmax_t)kinds.items[i].count);
        add_failure_line(&markdown->phrase, &detail);
        phrase_as_code(markdown);
        text_add(&markdown->page,
                 kinds.items[i].is_decisive && kinds.count > 1 ? " (" DECISIVE_LABEL ")\n\n" : "\n\n");
        add_circumstances(&markdown->phrase, &detail, MOST_FRAMES_SHOWN);
        if (markdown->phrase.length > 0)
            phrase_as_block(markdown);
        add_excerpt(&markdown->phrase, detail.output);
        if (markdown->phrase.length > 0)
            phrase_as_block(markdown);
    }
    text_add(&markdown->page, "</details>\n\n");
}

/* Takes back what was added since `start` if the page has grown past `end`. */
static bool fits(Markdown *markdown, size_t start, size_t end)
{
    if (markdown->page.length <= end)
        return true;
    text_truncate(&markdown->page, start);
    return false;
}

/* Adds entries until the page reaches `end`. Returns how many were left out. */
static size_t add_each(Markdown *markdown, void (*add)(Markdown *markdown, const Entry *entry), size_t end)
{
    const Report *report = markdown->report;
    size_t left_out = 0;
    for (size_t i = 0; i < report->entry_count && report->entries[i]->state < STATE_SKIPPED; i++) {
        const size_t start = markdown->page.length;
        if (left_out == 0)
            add(markdown, report->entries[i]);
        if (left_out > 0 || !fits(markdown, start, end))
            left_out++;
    }
    return left_out;
}

static void add_not_covered_list(Markdown *markdown)
{
    const size_t count = markdown->report->not_covered.count;
    for (size_t i = 0; i < count; i++) {
        const size_t start = markdown->page.length;
        text_add(&markdown->page, "- Not covered: ");
        add_not_covered(&markdown->phrase, markdown->report->not_covered.items[i]);
        phrase_as_code(markdown);
        text_add(&markdown->page, "\n");
        if (!fits(markdown, start, END_OF_WARNINGS)) {
            text_printf(&markdown->page, "- %zu more were not covered.\n", count - i);
            break;
        }
    }
    if (count > 0)
        text_add(&markdown->page, "\n" NOT_COVERED_ADVICE "\n\n");
}

/* A command that is cut short is of no use, so a long one is left out. */
static void add_next_step(Markdown *markdown)
{
    const size_t start = markdown->page.length;
    add_next_command(&markdown->phrase, markdown->report);
    if (markdown->phrase.length == 0 || markdown->phrase.length > LONGEST_EXCERPT)
        return;
    text_add(&markdown->page, "Next, run:\n\n");
    phrase_as_block(markdown);
    fits(markdown, start, END_OF_PAGE);
}

bool write_markdown(Report *report, FILE *out, Text *error)
{
    (void)error;
    Markdown markdown = {.report = report};
    Text *page = &markdown.page;
    report_sort(report, ORDER_BY_STATE);
    const State state = report_state(report);
    text_printf(page, "## %s %s\n\n", symbol_of(state == STATE_FLAKY ? STATE_PASSED : state),
                report_headline(report));
    add_totals(page, report);
    text_add(page, " (");
    add_extent(page, report);
    text_add(page, ").\n");
    add_rate_bound(&markdown.phrase, report);
    add_with_entities(page, take_phrase(&markdown, ONE_LINE, LONGEST_EXCERPT), "&*<>@[\\]_`|~");
    text_add(page, "\n\n");
    if (report->entry_count > 0 && report->entries[0]->state < STATE_SKIPPED) {
        text_add(page, "| Result | Program | Test | Failed | Rate (95% interval) | Failure |\n"
                       "|---|---|---|---|---|---|\n");
        const size_t left_out = add_each(&markdown, add_row, END_OF_ROWS);
        text_add(page, "\n");
        if (left_out > 0)
            text_printf(page, "%zu more did not fit here. The HTML and JUnit reports list them all.\n\n",
                        left_out);
    }
    for (size_t i = 0; i < report->warning_count; i++) {
        const size_t start = page->length;
        text_add(page, "Warning: ");
        text_add(&markdown.phrase, report->warnings[i]);
        phrase_as_code(&markdown);
        text_add(page, "\n\n");
        fits(&markdown, start, END_OF_WARNINGS);
    }
    add_not_covered_list(&markdown);
    if (add_each(&markdown, add_details, END_OF_DETAILS) > 0)
        text_add(page, "The output of further failures did not fit here.\n\n");
    add_next_step(&markdown);
    fputs(text_string(page), out);
    text_release(page);
    text_release(&markdown.phrase);
    text_release(&markdown.visible);
    return true;
}
