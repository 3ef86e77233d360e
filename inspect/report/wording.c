#include "inspect/report/wording.h"

#include "inspect/report/totals.h"
#include "inspect/report/visible.h"
#include "preload/support/interval.h"

#include <string.h>

enum { FEWEST_FOR_BOUND = 10, LONGEST_FAILURE_LINE = 240, MOST_DECIMALS = 9 };

const char *state_name(State state)
{
    static const char *const names[STATE_COUNT] = {"flaky, failed", "flaky",   "failed",
                                                   "unfinished",    "skipped", "passed"};
    return names[state];
}

const char *report_headline(const Report *report)
{
    switch (report_state(report)) {
    case STATE_PASSED:
        return "Passed";
    case STATE_FLAKY:
        return "Flaky";
    case STATE_UNFINISHED:
        return "Unfinished";
    case STATE_SKIPPED:
        return "Nothing ran";
    default:
        return "Failed";
    }
}

const char *entry_explanation(const Entry *entry)
{
    if (entry->problems == NULL || entry->passes == 0)
        return NULL;
    switch ((RedCause)entry->problems->red_cause) {
    case RED_OWN_FAILURE:
        return "its last result in a run was a failure";
    case RED_UNIT_FAILED:
        return "it passed too, but the verdict on its unit is failed";
    case RED_EVERY:
        return "every attempt had to pass";
    case RED_FLAKY_FAILS:
        return "flaky tests fail the run (REPEAT_FLAKY=fail)";
    case RED_NO_VERDICT:
        return "it passed too, but its unit has no verdict";
    default:
        return NULL;
    }
}

static void add_count(Text *text, uint64_t count, const char *noun)
{
    text_printf(text, "%ju %s%s", (uintmax_t)count, noun, count == 1 ? "" : "s");
}

void add_totals(Text *text, const Report *report)
{
    const Totals *totals = &report->totals;
    add_count(text, totals->tests, "test");
    const char *separator = ": ";
    for (State state = 0; state < STATE_COUNT; state++) {
        if (totals->tests_in[state] == 0)
            continue;
        text_printf(text, "%s%ju %s", separator, (uintmax_t)totals->tests_in[state],
                    state == STATE_FLAKY_FAILED ? "flaky and failed" : state_name(state));
        separator = ", ";
    }
    uint64_t problems = 0;
    for (State state = 0; state < STATE_SKIPPED; state++)
        problems += totals->others_in[state];
    if (problems > 0) {
        text_add(text, "; ");
        add_count(text, problems, "problem");
        text_add(text, " outside tests");
    }
}

void add_extent(Text *text, const Report *report)
{
    add_count(text, report->totals.attempts, "attempt");
    text_add(text, " in ");
    add_count(text, report->run_count, "run");
    text_add(text, " of ");
    add_count(text, report->program_table.count, "program");
}

void add_rate_bound(Text *text, const Report *report)
{
    const uint64_t trials = report->totals.fewest_trials;
    if (report_state(report) != STATE_PASSED || trials < FEWEST_FOR_BOUND)
        return;
    text_printf(text, "At least %ju clean attempts of each test rule out a failure rate above ",
                (uintmax_t)trials);
    add_percent(text, failure_rate_ruled_out(trials));
    text_add(text, " with 95% confidence.");
}

void add_title(Text *text, const Entry *entry)
{
    text_printf(text, "%s%s", entry->id, entry->kind == ENTRY_UNIT ? " (fixtures)" : "");
}

void add_percent(Text *text, double fraction)
{
    const double percent = fraction * 100;
    if (fraction <= 0 || fraction >= 1) {
        text_add(text, fraction <= 0 ? "0%" : "100%");
        return;
    }
    int decimals = 1;
    double from_edge = percent < 50 ? percent : (100 - percent) * 10;
    for (; from_edge < 1 && decimals < MOST_DECIMALS; decimals++)
        from_edge *= 10;
    text_printf(text, "%.*f%%", decimals, percent);
}

void add_rate(Text *text, const Entry *entry)
{
    add_percent(text, entry_failure_rate(entry));
}

void add_interval(Text *text, const Entry *entry)
{
    const Interval interval = failure_rate_interval(entry_failures(entry), entry_trials(entry));
    add_percent(text, interval.low);
    text_add(text, " to ");
    add_percent(text, interval.high);
}

void add_rate_sentence(Text *text, const Entry *entry)
{
    text_printf(text, "failed %ju of ", (uintmax_t)entry_failures(entry));
    add_count(text, entry_trials(entry), "attempt");
    text_add(text, ": ");
    add_rate(text, entry);
    text_add(text, ", 95% interval ");
    add_interval(text, entry);
}

void add_place(Text *text, const FailureDetail *detail)
{
    if (detail->fixture[0] != '\0')
        text_printf(text, "fixture %s%s", detail->fixture, detail->file[0] == '\0' ? "" : " at ");
    text_add(text, detail->file);
    if (detail->file[0] != '\0' && detail->line > 0)
        text_printf(text, ":%ju", (uintmax_t)detail->line);
}

void add_failure_line(Text *text, const FailureDetail *detail)
{
    static const char spaces[] = " \t\r\n";
    FailureDetail brief = *detail;
    brief.file = path_base_name(detail->file);
    const size_t start = text->length;
    if (detail->result > ATTEMPT_ERROR || detail->message[0] == '\0')
        text_printf(text, "%s%s", attempt_result_name(detail->result),
                    brief.file[0] || brief.fixture[0] ? " in " : "");
    add_place(text, &brief);
    const char *separator = text->length > start ? ": " : "";
    const char *word = detail->message + strspn(detail->message, spaces);
    while (*word != '\0' && text->length - start <= LONGEST_FAILURE_LINE) {
        const size_t length = strcspn(word, spaces);
        text_add(text, separator);
        text_add_bytes(text, word, length);
        separator = " ";
        word += length + strspn(word + length, spaces);
    }
    shorten(text, start + LONGEST_FAILURE_LINE);
}

void add_origin(Text *text, const FailureDetail *detail)
{
    if (detail->run == NULL || detail->iteration == 0)
        return;
    const Location *location = &detail->run->location;
    text_printf(text, "attempt %ju of %s", (uintmax_t)detail->iteration, location->path);
    if (location->host[0] != '\0')
        text_printf(text, " on %s", location->host);
    if (detail->run->seed != NULL)
        text_printf(text, ", seed %s", detail->run->seed);
}
