#include "inspect/report/wording.h"

#include "inspect/lib/display.h"
#include "inspect/report/totals.h"
#include "preload/contract/interval.h"

#include <string.h>
#include <time.h>

enum {
    FEWEST_FOR_BOUND = 10,
    LONGEST_FAILURE_LINE = 240,
    MOST_DECIMALS = 9,
    COMMIT_DIGITS = 12,
    MOST_PATHS_NAMED = 5
};

const char *state_name(State state)
{
    static const char *const names[STATE_COUNT] = {
        "failed",      "flaky, failed",    "unfinished", "flaky",   "muted, passing", "muted",
        "quarantined", "expected failure", "skipped",    "not run", "passed"};
    return names[state];
}

const char *report_headline(const Report *report)
{
    if (report->was_interrupted)
        return "Interrupted";
    switch (report_state(report)) {
    case STATE_PASSED:
        return "Passed";
    case STATE_FLAKY:
        return "Passed, but flaky";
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
    if (entry->problems == NULL || entry->passes == 0 || entry->state == STATE_EXPECTED ||
        state_is_muted(entry->state))
        return NULL;
    if (entry->is_mended)
        return "an earlier revision broke it, though it passes in the latest";
    if (!entry->is_mixed && history_has_several(&entry->history) && entry_failures(entry) > 0)
        return "it never passed in the revisions where it failed";
    switch ((RedCause)entry->problems->red_cause) {
    case RED_OWN_FAILURE:
        return "its last attempt in a run failed";
    case RED_UNIT_FAILED:
        return "too few attempts passed as a whole, with all the tests and fixtures that are retried "
               "together";
    case RED_EVERY:
        return "every attempt had to pass";
    case RED_FLAKY_FAILS:
        return "flaky tests fail the run (REPEAT_FLAKY=fail)";
    case RED_NO_VERDICT:
        return "the run stopped before its attempts were over";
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
                    state == STATE_FLAKY_FAILED    ? "flaky and failed"
                    : state == STATE_MUTED_PASSING ? "muted and passing"
                    : state == STATE_EXPECTED      ? "failed as expected"
                                                   : state_name(state));
        separator = ", ";
    }
    uint64_t problems = 0;
    for (State state = 0; state < STATE_EXPECTED; state++)
        problems += totals->others_in[state];
    problems -= totals->interruptions;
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
    add_count(text, report->totals.runs, "run");
    text_add(text, " of ");
    add_count(text, report->totals.programs, "program");
}

void add_rate_bound(Text *text, const Report *report)
{
    const uint64_t trials = report->totals.fewest_trials;
    if (report_state(report) != STATE_PASSED || trials < FEWEST_FOR_BOUND ||
        report->totals.tests_in[STATE_EXPECTED] + report->totals.tests_in[STATE_MUTED] +
                report->totals.tests_in[STATE_MUTED_PASSING] >
            0)
        return;
    text_printf(text, "At least %ju clean whole runs of each test rule out a failure rate above ",
                (uintmax_t)trials);
    add_percent(text, failure_rate_ruled_out(trials));
    text_add(text, " with 95% confidence.");
}

const char *entry_reason_label(const Entry *entry)
{
    if (entry_is_muted(entry))
        return "muted: ";
    return entry->quarantined && entry->state != STATE_QUARANTINED ? "quarantined: " : "reason: ";
}

void add_muted_note(Text *text, const Entry *entry)
{
    const uint32_t passes = entry_is_muted(entry) ? entry_ruling(entry).muted_passes : 0;
    if (passes == 1)
        text_add(text, "it has stopped failing: it passed in its latest run");
    else if (passes > 1)
        text_printf(text, "it has stopped failing: it passed in its last %u runs", passes);
}

void add_revision_name(Text *text, const Revision *revision)
{
    const size_t length = strlen(revision->name);
    const bool is_commit = length >= 40 && strspn(revision->name, "0123456789abcdef") == length;
    text_printf(text, "%.*s", is_commit ? COMMIT_DIGITS : (int)length, revision->name);
}

static void add_moment(Text *text, const Moment *moment)
{
    const time_t seconds = (time_t)moment->time;
    struct tm parts;
    char date[sizeof "YYYY-MM-DD hh:mm UTC"];
    if (seconds > 0 && strftime(date, sizeof date, "%Y-%m-%d %H:%M UTC", gmtime_r(&seconds, &parts)) > 0)
        text_add(text, date);
    else
        text_add(text, "at an unknown time");
    if (moment->run->revision->name[0] != '\0') {
        text_add(text, " in revision ");
        add_revision_name(text, moment->run->revision);
    }
}

void add_failure_dates(Text *text, const Entry *entry)
{
    if (entry_failures(entry) == 0)
        return;
    text_add(text, "first failed ");
    add_moment(text, entry->problems->first_failed);
    text_add(text, ", last failed ");
    add_moment(text, entry->problems->last_failed);
}

void add_circumstances(Text *text, const FailureDetail *detail, size_t most_frames)
{
    add_backtrace(text, detail->backtrace, most_frames);
    const AttemptNotes *notes = detail->notes;
    if (notes != NULL && notes->varied != NULL && notes->varied[0] != '\0')
        text_printf(text, "chaos varied: %s\n", notes->varied);
    if (notes == NULL || notes->left_count == 0)
        return;
    const size_t named = most_frames == ALL_FRAMES || notes->paths_kept < MOST_PATHS_NAMED ? notes->paths_kept
                                                                                           : MOST_PATHS_NAMED;
    for (size_t i = 0; i < named; i++)
        text_printf(text, "%s%s", i == 0 ? "files that it changed: " : ", ", notes->paths[i]);
    if (notes->left_count > named)
        text_printf(text, " and %zu more", notes->left_count - named);
    if (notes->kept_in[0] != '\0')
        text_printf(text, "; copies are in %s", notes->kept_in);
    text_add(text, "\n");
}

void add_not_covered(Text *text, const NotCovered *program)
{
    text_printf(text, "%s%s%s", program->program, program->reason[0] == '\0' ? "" : ": ", program->reason);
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
