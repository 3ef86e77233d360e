#include "inspect/report/collect.h"

#include "inspect/lib/event_reader.h"
#include "inspect/report/backtrace.h"
#include "inspect/report/next_step.h"
#include "inspect/report/run_results.h"
#include "inspect/report/runs.h"
#include "inspect/report/shards.h"
#include "preload/base/status.h"
#include "preload/contract/settings/settings.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* Each job can be in one test, and at process scope in the program too. */
enum {
    MOST_OPEN = 2 * MOST_JOBS,
    MOST_RUNS = 1000000,
    MOST_NAMED_AS_RUNNING = 5,
    LONGEST_MESSAGE = 64 * 1024
};

/* A test that has started, or a fixture's issue (no `test`) that waits for a verdict to name its unit. */
typedef struct Open {
    Entry *test;
    uint64_t iteration;
    json_t *issue; /* may be NULL */
} Open;

typedef struct Collector {
    Report *report;
    EventReader reader;
    Text *error;
    Text scratch;
    Text backtrace;
    Command *command; /* the one whose record this file is; may be NULL */
    Run *command_run;
    bool has_events;
    RecentFailures recent;
    RunResults results; /* its `run` is NULL between runs */
    bool flaky_fails;
    bool every;
    uint64_t status;
    uint64_t signal;
    Open open[MOST_OPEN];
    size_t open_count;
} Collector;

static Text *fresh_scratch(Collector *collector)
{
    text_truncate(&collector->scratch, 0);
    return &collector->scratch;
}

/* NULL, with an error, when `value` is no usable name or one more would be too many. */
static const char *checked_name(Collector *collector, const json_t *value, const char *key)
{
    const EventReader *reader = &collector->reader;
    if (!json_is_string(value))
        event_reader_blame(reader, collector->error, "%s needs a string in \"%s\"", reader->kind, key);
    else if (json_string_length(value) > LONGEST_NAME)
        event_reader_blame(reader, collector->error, "\"%s\" is over the limit of %d bytes", key,
                           LONGEST_NAME);
    else if (collector->report->entry_table.count + collector->report->fixture_table.count >= MOST_ENTRIES)
        event_reader_blame(reader, collector->error, "over the limit of %d tests, suites and fixtures",
                           MOST_ENTRIES);
    else
        return json_string_value(value);
    return NULL;
}

static Entry *test_in(Collector *collector, const json_t *object)
{
    const char *id = checked_name(collector, json_object_get(object, "testID"), "testID");
    return id == NULL ? NULL : results_test(&collector->results, id);
}

static Entry *unit_if_named(Collector *collector, const json_t *event)
{
    const char *name = event_string(event, "unit", NULL);
    return name == NULL ? NULL : results_unit(&collector->results, name);
}

/* `issue` says what went wrong and may be NULL; `ending` says how the attempt ended. */
static FailureDetail detail_of(Collector *collector, const json_t *issue, const json_t *ending)
{
    const AttemptResult result = attempt_result_named(event_string(ending, "result", ""));
    const json_t *frames = json_object_get(issue, "backtrace");
    text_truncate(&collector->backtrace, 0);
    backtrace_pack(&collector->backtrace, frames != NULL ? frames : json_object_get(ending, "backtrace"));
    return (FailureDetail){.run = collector->results.run,
                           .iteration = event_count(ending, "iteration", 0),
                           .line = event_count(issue, "line", 0),
                           .result = attempt_failed(result) ? result : ATTEMPT_ERROR,
                           .message = event_string(issue, "message", ""),
                           .file = event_string(issue, "file", ""),
                           .fixture = event_string(issue, "fixture", ""),
                           .backtrace = text_string(&collector->backtrace),
                           .output = event_string(ending, "output", "")};
}

static void warn_of_uncounted(Collector *collector, const json_t *issue)
{
    Text *warning = fresh_scratch(collector);
    const char *message = event_string(issue, "message", "");
    text_printf(warning, "%s: %s failed, which the framework does not count",
                collector->results.run->program->name,
                event_string(issue, "fixture", event_string(issue, "testID", "a fixture")));
    if (message[0] != '\0')
        text_printf(warning, ": %.*s", (int)strcspn(message, "\n"), message);
    report_warn(collector->report, text_string(warning));
}

static void record_fixture_issue(Collector *collector, const json_t *issue, Entry *unit)
{
    const FailureDetail detail = detail_of(collector, issue, issue);
    if (unit == NULL)
        unit = results_unit(&collector->results, event_string(issue, "fixture", "unknown"));
    results_fixture_failure(&collector->results, unit, &detail);
}

static void remove_open(Collector *collector, Open *open)
{
    json_decref(open->issue);
    collector->open_count--;
    memmove(open, open + 1, (size_t)(collector->open + collector->open_count - open) * sizeof *open);
}

/* For what will never see its end. */
static void abandon_oldest(Collector *collector)
{
    Open *open = &collector->open[0];
    const bool finished = collector->results.run->finished;
    if (open->test == NULL && finished && collector->status == 0) {
        warn_of_uncounted(collector, open->issue);
    } else if (open->test == NULL) {
        record_fixture_issue(collector, open->issue, NULL);
    } else if (open->issue != NULL) {
        const FailureDetail detail = detail_of(collector, open->issue, open->issue);
        results_test_failure(&collector->results, open->test, unit_if_named(collector, open->issue), &detail);
    } else if (finished && collector->status == STATUS_SKIPPED) {
        results_clean_attempts(&collector->results, open->test, ATTEMPT_SKIPPED, open->iteration, 1);
    } else {
        results_unfinished_test(&collector->results, open->test, open->iteration);
    }
    remove_open(collector, open);
}

static Open *add_open(Collector *collector, Entry *test, const json_t *event)
{
    if (collector->open_count == MOST_OPEN)
        abandon_oldest(collector);
    Open *open = &collector->open[collector->open_count++];
    *open = (Open){test, event_count(event, "iteration", 0), NULL};
    return open;
}

static Open *find_open(Collector *collector, const Entry *test, const json_t *event)
{
    const uint64_t iteration = event_count(event, "iteration", 0);
    for (size_t i = collector->open_count; i-- > 0;) {
        if (collector->open[i].test == test && collector->open[i].iteration == iteration)
            return &collector->open[i];
    }
    return NULL;
}

static void report_unfinished_run(Collector *collector)
{
    const ProgramRun *run = collector->results.run;
    Text *message = fresh_scratch(collector);
    text_printf(message, "%s stops before the end of the run", path_base_name(run->source));
    size_t named = 0;
    for (size_t i = collector->open_count; i-- > 0 && named < MOST_NAMED_AS_RUNNING;) {
        if (collector->open[i].test != NULL)
            text_printf(message, "%s%s", named++ == 0 ? "; running then: " : ", ",
                        collector->open[i].test->id);
    }
    report_run_problem(collector->report, run, "(unfinished run)", ATTEMPT_UNFINISHED, text_string(message));
}

static void report_exit_status(Collector *collector)
{
    const ProgramRun *run = collector->results.run;
    if (collector->status == STATUS_SKIPPED) {
        report_entry(collector->report, run->program, ENTRY_RUN, "(exit status 77)")->skips++;
        return;
    }
    Text *message = fresh_scratch(collector);
    if (collector->signal != 0)
        text_printf(message, "the program was ended by signal %ju", (uintmax_t)collector->signal);
    else if (collector->status == UINT64_MAX)
        text_add(message, "the program ended with no known status");
    else
        text_printf(message, "the program ended with status %ju", (uintmax_t)collector->status);
    text_add(message, ", and no failed test accounts for it");
    report_run_problem(collector->report, run, "(exit status)", ATTEMPT_ERROR, text_string(message));
}

static void end_run(Collector *collector)
{
    const ProgramRun *run = collector->results.run;
    if (run == NULL)
        return;
    if (!run->finished)
        report_unfinished_run(collector);
    while (collector->open_count > 0)
        abandon_oldest(collector);
    const bool red = results_close(&collector->results);
    if (run->finished && !red && (collector->status != 0 || collector->signal != 0))
        report_exit_status(collector);
    const bool has_bad_status = collector->status != 0 && collector->status != STATUS_SKIPPED;
    if (run->run != NULL)
        run->run->has_red_result |= !run->finished || has_bad_status;
    collector->results.run = NULL;
}

static bool setting_is(const json_t *settings, const char *key, const char *value)
{
    const char *given = event_string(settings, key, "");
    return strncasecmp(given + strspn(given, " \t"), value, strlen(value)) == 0;
}

/* `event` is NULL when the file has no runStarted; the file's name then stands for the program. */
static bool start_run(Collector *collector, json_t *event)
{
    end_run(collector);
    const EventReader *reader = &collector->reader;
    if (collector->report->program_run_count == MOST_RUNS) {
        event_reader_blame(reader, collector->error, "over the limit of %d runs", MOST_RUNS);
        return false;
    }
    const Location location = {event_string(event, "host", ""), event_string(event, "program", reader->name)};
    /* Behind a link or a libtool wrapper, the name that `bin:` matches is not the file's. */
    const char *program = event_string(event, "name", path_base_name(location.path));
    ProgramRun *run = report_add_run(collector->report, reader->name, program, location);
    if (!shard_read(run, event)) {
        event_reader_blame(reader, collector->error, "the shard is not K of N with 1 <= K <= N <= %d",
                           MOST_ATTEMPTS);
        return false;
    }
    const json_t *settings = json_object_get(event, "settings");
    const bool one_job = strcmp(event_string(settings, "jobs", "1"), "1") == 0;
    collector->results = (RunResults){.report = collector->report,
                                      .run = run,
                                      .recent = &collector->recent,
                                      .in_order = one_job && run->shard_count <= 1};
    collector->flaky_fails = setting_is(settings, "flaky", "fail");
    collector->every = setting_is(settings, "criteria", "every") || setting_is(settings, "until", "fail");
    collector->recent.count = 0;
    runs_add_program(collector->report, run, event);
    return true;
}

static bool on_run_ended(Collector *collector, json_t *event)
{
    collector->results.run->finished = true;
    next_step_read_surroundings(collector->report, collector->results.run, event);
    collector->status = event_count(event, "status", UINT64_MAX);
    collector->signal = event_count(event, "signal", 0);
    return true;
}

static bool on_test_started(Collector *collector, json_t *event)
{
    Entry *test = test_in(collector, event);
    if (test != NULL)
        add_open(collector, test, event);
    return test != NULL;
}

static void add_issue(Collector *collector, Open *open, json_t *issue)
{
    if (open->issue == NULL) {
        open->issue = json_incref(issue);
        return;
    }
    const json_t *earlier = json_object_get(open->issue, "message");
    if (json_string_length(earlier) > LONGEST_MESSAGE)
        return;
    Text *joined = fresh_scratch(collector);
    text_printf(joined, "%s\n%s", event_string(open->issue, "message", ""),
                event_string(issue, "message", ""));
    json_object_set_new(open->issue, "message", json_string(text_string(joined)));
}

static bool on_issue(Collector *collector, json_t *event)
{
    if (!event_flag(event, "counted", true)) {
        warn_of_uncounted(collector, event);
    } else if (event_string(event, "testID", NULL) != NULL) {
        Entry *test = test_in(collector, event);
        if (test == NULL)
            return false;
        Open *open = find_open(collector, test, event);
        add_issue(collector, open != NULL ? open : add_open(collector, test, event), event);
    } else if (event_string(event, "unit", NULL) != NULL) {
        record_fixture_issue(collector, event, unit_if_named(collector, event));
    } else {
        add_issue(collector, add_open(collector, NULL, event), event);
    }
    return true;
}

static void add_duration(Entry *test, const json_t *duration)
{
    const double longest = 1e9;
    const double seconds = json_number_value(duration);
    if (!json_is_number(duration) || seconds < 0 || seconds > longest || test->timed == UINT32_MAX)
        return;
    test->timed++;
    test->mean_seconds += (float)((seconds - test->mean_seconds) / test->timed);
}

static bool on_test_ended(Collector *collector, json_t *event)
{
    Entry *test = test_in(collector, event);
    if (test == NULL)
        return false;
    Open *open = find_open(collector, test, event);
    const json_t *issue = open == NULL ? NULL : open->issue;
    const AttemptResult result = attempt_result_named(event_string(event, "result", ""));
    if (attempt_failed(result) || (issue != NULL && event_flag(issue, "counted", false))) {
        const FailureDetail detail = detail_of(collector, issue, event);
        results_test_failure(&collector->results, test, unit_if_named(collector, event), &detail);
    } else {
        if (issue != NULL)
            warn_of_uncounted(collector, issue);
        results_clean_attempts(&collector->results, test,
                               event_flag(event, "reached", true) ? result : ATTEMPT_NOT_RUN,
                               event_count(event, "iteration", 0), 1);
    }
    if (result != ATTEMPT_SKIPPED)
        add_duration(test, json_object_get(event, "duration"));
    if (open != NULL)
        remove_open(collector, open);
    return true;
}

static bool on_attempts_folded(Collector *collector, json_t *event)
{
    const json_t *tests = json_object_get(event, "tests");
    for (size_t i = 0; i < json_array_size(tests); i++) {
        const json_t *counts = json_array_get(tests, i);
        Entry *test = test_in(collector, counts);
        if (test == NULL)
            return false;
        results_clean_attempts(&collector->results, test, ATTEMPT_PASSED, 0,
                               event_count(counts, "passed", 0));
        results_clean_attempts(&collector->results, test, ATTEMPT_SKIPPED, 0,
                               event_count(counts, "skipped", 0));
    }
    return true;
}

static bool on_attempt_skipped(Collector *collector, json_t *event)
{
    const Program *program = collector->results.run->program;
    const uint64_t first = event_count(event, "iteration", 0);
    const uint64_t last = event_count(event, "lastIteration", first);
    const uint64_t attempts = last < first ? 1 : last - first + 1;
    const json_t *tests = json_object_get(event, "tests");
    for (size_t i = 0; i < json_array_size(tests); i++) {
        const char *id = json_string_value(json_array_get(tests, i));
        Entry *test = id == NULL ? NULL : report_find(collector->report, program, ENTRY_TEST, id);
        if (test != NULL)
            test->not_needed = (uint8_t)(attempts < MOST_CELLS ? attempts : MOST_CELLS);
    }
    const json_t *fixtures = json_object_get(event, "fixtures");
    for (size_t i = 0; i < json_array_size(fixtures); i++) {
        const json_t *given = json_array_get(fixtures, i);
        SkippedFixture fixture = {.program = program,
                                  .name = checked_name(collector, json_object_get(given, "name"), "name"),
                                  .file = event_string(given, "file", ""),
                                  .line = event_count(given, "line", 0),
                                  .attempts = attempts};
        if (fixture.name == NULL)
            return false;
        Text *key = fresh_scratch(collector);
        text_printf(key, "%s %s:%ju", fixture.name, path_base_name(fixture.file), (uintmax_t)fixture.line);
        fixture.key = text_string(key);
        report_skipped_fixture(collector->report, &fixture);
    }
    return true;
}

static RedCause red_cause_of_verdict(const Collector *collector, const json_t *event, const char *verdict)
{
    if (strcmp(verdict, "flaky") == 0)
        return event_flag(event, "red", collector->flaky_fails) ? RED_FLAKY_FAILS : NOT_RED;
    if ((strcmp(verdict, "passed") == 0 || strcmp(verdict, "skipped") == 0) &&
        !event_flag(event, "red", false))
        return NOT_RED;
    const bool stated = event_string(event, "criteria", NULL) != NULL;
    return (stated ? setting_is(event, "criteria", "every") : collector->every) ? RED_EVERY : RED_UNIT_FAILED;
}

/* No attempt of a unit that plainly passed has failed, so its fixtures' issues cannot have counted. */
static void place_fixture_issues(Collector *collector, Entry *unit, bool counted)
{
    for (size_t i = 0; i < collector->open_count;) {
        Open *open = &collector->open[i];
        if (open->test != NULL) {
            i++;
            continue;
        }
        if (counted)
            record_fixture_issue(collector, open->issue, unit);
        else
            warn_of_uncounted(collector, open->issue);
        remove_open(collector, open);
    }
}

/* The failure that ends a hunt cuts off the other jobs, whose tests then show nothing either way. */
static void forget_cut_off_tests(Collector *collector)
{
    for (size_t i = collector->open_count; i-- > 0;) {
        if (collector->open[i].issue == NULL)
            remove_open(collector, &collector->open[i]);
    }
}

static bool on_verdict(Collector *collector, json_t *event)
{
    const char *name = checked_name(collector, json_object_get(event, "unit"), "unit");
    if (name == NULL)
        return false;
    Entry *unit = results_unit(&collector->results, name);
    const char *word = event_string(event, "verdict", "");
    const char *reason = event_string(event, "reason", "");
    const UnitVerdict verdict = {.reason = reason[0] == '\0' ? NULL : reason,
                                 .attempts = event_count(event, "attempts", 1),
                                 .red_cause = red_cause_of_verdict(collector, event, word),
                                 .flaky = strcmp(word, "flaky") == 0};
    place_fixture_issues(collector, unit, verdict.flaky || verdict.red_cause != NOT_RED);
    if (verdict.red_cause == RED_EVERY)
        forget_cut_off_tests(collector);
    collector->report->verdicts++;
    collector->report->unrepeatable_verdicts += !event_flag(event, "repeatable", true);
    const char *gap = event_string(event, "notCovered", NULL);
    if (collector->report->verdicts == 1 && gap != NULL)
        collector->report->bound_gap = report_string(collector->report, gap);
    else if (gap == NULL ||
             (collector->report->bound_gap != NULL && strcmp(gap, collector->report->bound_gap) != 0))
        collector->report->bound_gap = NULL;
    const char *seed = event_string(event, "seed", NULL);
    if (seed != NULL)
        collector->results.run->seed = report_string(collector->report, seed);
    const json_t *failed = json_object_get(event, "failedTests");
    for (size_t i = 0; i < json_array_size(failed); i++) {
        const char *id = checked_name(collector, json_array_get(failed, i), "failedTests");
        if (id == NULL)
            return false;
        results_named_as_failed(&collector->results, results_test(&collector->results, id), unit);
    }
    results_verdict(&collector->results, unit, &verdict);
    return true;
}

static bool on_test_left_out(Collector *collector, json_t *event)
{
    Entry *test = test_in(collector, event);
    if (test != NULL)
        results_left_out(&collector->results, test, strcmp(collector->reader.kind, "testQuarantined") == 0,
                         event_string(event, "reason", ""));
    return test != NULL;
}

static bool on_attempt_note(Collector *collector, json_t *event)
{
    attempt_notes_add(collector->report, &collector->recent, unit_if_named(collector, event), event);
    return true;
}

static bool on_command_started(Collector *collector, json_t *event)
{
    end_run(collector);
    collector->command = runs_add_command(collector->report, collector->reader.name, event);
    collector->command_run = run_named_in(collector->report, event);
    return true;
}

static bool on_command_ended(Collector *collector, json_t *event)
{
    if (collector->command == NULL)
        collector->command = runs_add_command(collector->report, collector->reader.name, event);
    command_end(collector->command, event);
    collector->command = NULL;
    return true;
}

static bool on_program_not_covered(Collector *collector, json_t *event)
{
    runs_add_not_covered(collector->report, collector->command_run, event);
    return true;
}

static bool on_warning(Collector *collector, json_t *event)
{
    const char *message = event_string(event, "message", "");
    const ProgramRun *run = collector->results.run;
    Text *warning = fresh_scratch(collector);
    /* What all programs say of the same settings is shown once. */
    if (run != NULL && !event_flag(event, "general", false))
        text_printf(warning, "%s: ", run->program->name);
    text_printf(warning, "%.*s", LONGEST_NAME, message);
    report_warn(collector->report, text_string(warning));
    return true;
}

static bool names_are_within_limits(Collector *collector, const json_t *event)
{
    static const char *const keys[] = {"unit", "fixture", "program",  "name",   "host",      "reason",
                                       "seed", "run",     "revision", "varied", "notCovered"};
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++) {
        const json_t *value = json_object_get(event, keys[i]);
        if (json_is_string(value) && checked_name(collector, value, keys[i]) == NULL)
            return false;
    }
    return true;
}

static bool take_event(Collector *collector)
{
    static const struct {
        const char *kind;
        bool (*take)(Collector *collector, json_t *event);
        bool is_of_a_program; /* it follows a runStarted */
    } kinds[] = {
        {"testStarted", on_test_started, true},
        {"testEnded", on_test_ended, true},
        {"issueRecorded", on_issue, true},
        {"verdict", on_verdict, true},
        {"attemptSkipped", on_attempt_skipped, true},
        {"attemptsFolded", on_attempts_folded, true},
        {"attemptVaried", on_attempt_note, true},
        {"filesLeft", on_attempt_note, true},
        {"testNotRun", on_test_left_out, true},
        {"testQuarantined", on_test_left_out, true},
        {"runEnded", on_run_ended, true},
        {"runStarted", start_run, false},
        {"commandStarted", on_command_started, false},
        {"commandEnded", on_command_ended, false},
        {"programNotCovered", on_program_not_covered, false},
        {"warning", on_warning, false},
    };
    json_t *event = collector->reader.event;
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
        if (strcmp(collector->reader.kind, kinds[i].kind) != 0)
            continue;
        if (kinds[i].is_of_a_program && collector->results.run == NULL && !start_run(collector, NULL))
            return false;
        collector->has_events = true;
        collector->results.time = event_time(event);
        return names_are_within_limits(collector, event) && kinds[i].take(collector, event);
    }
    return true;
}

bool collect_events(Report *report, FILE *stream, const char *name, Text *error)
{
    Collector collector = {.report = report, .error = error};
    event_reader_init(&collector.reader, stream, name);
    EventStatus status = EVENT_READY;
    while (status == EVENT_READY) {
        status = event_reader_next(&collector.reader, error);
        if (status == EVENT_READY && (!take_event(&collector) || !failures_intact(&report->store, error)))
            status = EVENT_BAD;
    }
    /* An empty file, or half a line after a whole run, is a run that was killed as it began. */
    const ProgramRun *run = collector.results.run;
    const bool lost_start =
        !collector.has_events ||
        (status == EVENT_CUT_SHORT && (run != NULL ? run->finished : collector.command == NULL));
    if (status != EVENT_BAD && lost_start && !start_run(&collector, NULL))
        status = EVENT_BAD;
    end_run(&collector);
    event_reader_deinit(&collector.reader);
    text_release(&collector.scratch);
    text_release(&collector.backtrace);
    return status != EVENT_BAD;
}
