#include "inspect/report/collect.h"

#include "inspect/lib/event_reader.h"
#include "inspect/report/next_step.h"
#include "inspect/report/run_results.h"
#include "inspect/report/runs.h"
#include "preload/base/status.h"
#include "preload/contract/settings/settings.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* Each job can be in one test, and at process scope in the program too. */
enum {
    MOST_OPEN = 2 * MOST_JOBS,
    MOST_RUNS = 1000000,
    MOST_NAMED_AS_RUNNING = 5,
    LONGEST_MESSAGE = 64 * 1024
};

/* A test that has started and not ended, with what its issues have said so far. */
typedef struct OpenTest {
    Entry *test;
    uint64_t iteration;
    double started;
    Entry *unit;         /* NULL until it has an issue */
    FailureDetail issue; /* its strings are in `strings` */
    char *strings;
} OpenTest;

/* What the run was last known to be doing, when it was about to be ended from outside. */
typedef struct LastSight {
    bool is_known;
    bool is_at_limit; /* of the driver */
    Entry *test;      /* NULL outside the tests */
    Entry *unit;
    uint64_t iteration;
    double duration;
    Text limit; /* in words */
    Text backtrace;
    Text output;
} LastSight;

typedef struct Collector {
    Report *report;
    EventReader reader;
    Text *error;
    Text scratch;
    Text backtrace;
    Command *command; /* the one whose record this file is; may be NULL */
    Run *command_run;
    bool has_events;
    bool is_hunt;
    RecentFailures recent;
    RunResults results; /* its `run` is NULL between runs */
    uint64_t status;
    uint64_t signal;
    uint64_t failed_whole_run; /* which one, from 1; its own events are in another file */
    OpenTest open[MOST_OPEN];
    size_t open_count;
    LastSight sight;
    Text rejection; /* why the driver fails the run by its output, and the first line that it does so for */
} Collector;

static Text *fresh_scratch(Collector *collector)
{
    text_truncate(&collector->scratch, 0);
    return &collector->scratch;
}

/* For an issue, or for the end of a test that had none. */
static FailureDetail detail_of(Collector *collector, const Event *event)
{
    const TestEvent *test = &event->test;
    text_truncate(&collector->backtrace, 0);
    backtrace_pack(&collector->backtrace, &test->backtrace);
    return (FailureDetail){.run = collector->results.run,
                           .iteration = event->iteration,
                           .line = test->line,
                           .result = attempt_failed(test->result) ? test->result : ATTEMPT_ERROR,
                           .message = test->message,
                           .file = test->file,
                           .fixture = test->fixture,
                           .backtrace = text_string(&collector->backtrace),
                           .output = test->output};
}

static void warn_of_uncounted(Collector *collector, const TestEvent *issue)
{
    Text *warning = fresh_scratch(collector);
    text_printf(warning, "%s: %s failed, which the framework does not count",
                collector->results.run->program->name,
                issue->fixture[0] != '\0' ? issue->fixture
                : issue->id != NULL       ? issue->id
                                          : "a fixture");
    if (issue->message[0] != '\0')
        text_printf(warning, ": %.*s", (int)strcspn(issue->message, "\n"), issue->message);
    report_warn(collector->report, text_string(warning));
}

static void remove_open(Collector *collector, OpenTest *open)
{
    free(open->strings);
    collector->open_count--;
    memmove(open, open + 1, (size_t)(collector->open + collector->open_count - open) * sizeof *open);
}

static void on_still_running(Collector *collector, const Event *event)
{
    const TestEvent *given = &event->test;
    LastSight *sight = &collector->sight;
    Entry *test = given->id != NULL ? results_test(&collector->results, given->id) : NULL;
    /* A later record of the same test may lack what an earlier one had. */
    const bool is_same = sight->is_known && sight->test == test && sight->iteration == event->iteration;
    if (!is_same || given->backtrace.count > 0) {
        text_truncate(&sight->backtrace, 0);
        backtrace_pack(&sight->backtrace, &given->backtrace);
    }
    if (!is_same || given->output[0] != '\0') {
        text_truncate(&sight->output, 0);
        text_add(&sight->output, given->output);
    }
    sight->is_known = true;
    sight->is_at_limit = given->driver[0] != '\0';
    sight->test = test;
    sight->unit = test != NULL ? results_unit(&collector->results, event->unit) : NULL;
    sight->iteration = event->iteration;
    sight->duration = given->duration;
    text_truncate(&sight->limit, 0);
    text_printf(&sight->limit, "%s ended it at its time limit of %gs", given->driver, given->limit);
}

static bool was_last_seen(const Collector *collector, const OpenTest *open)
{
    const LastSight *sight = &collector->sight;
    return sight->is_known && sight->test == open->test && sight->iteration == open->iteration;
}

static FailureDetail detail_of_hang(Collector *collector)
{
    const LastSight *sight = &collector->sight;
    text_printf(fresh_scratch(collector),
                "hung, or was too slow: %s; a shorter --timeout ends a hang and retries it",
                text_string(&sight->limit));
    FailureDetail detail =
        failure_remark(collector->results.run, ATTEMPT_TIMEOUT, text_string(&collector->scratch));
    detail.iteration = sight->iteration;
    detail.backtrace = text_string(&sight->backtrace);
    detail.output = text_string(&sight->output);
    return detail;
}

static void add_duration(Entry *test, double seconds)
{
    if (seconds < 0 || test->timed == UINT16_MAX)
        return;
    test->timed++;
    test->mean_seconds += (float)((seconds - test->mean_seconds) / (double)test->timed);
}

static void leave_without_result(Collector *collector, const OpenTest *open)
{
    const LastSight *sight = &collector->sight;
    const bool was_seen = was_last_seen(collector, open);
    if (was_seen)
        add_duration(open->test, sight->duration);
    if (was_seen && sight->is_at_limit) {
        const FailureDetail detail = detail_of_hang(collector);
        results_test_failure(&collector->results, open->test, sight->unit, &detail);
        return;
    }
    FailureDetail detail =
        failure_remark(collector->results.run, ATTEMPT_UNFINISHED, "the test started and has no result");
    detail.iteration = open->iteration;
    if (was_seen)
        detail.output = text_string(&sight->output);
    results_unfinished_test(&collector->results, open->test, &detail);
}

/* For a test that will never see its end. */
static void abandon_oldest(Collector *collector)
{
    OpenTest *open = &collector->open[0];
    if (open->unit != NULL)
        results_test_failure(&collector->results, open->test, open->unit, &open->issue);
    else if (collector->results.run->finished && collector->status == STATUS_SKIPPED)
        results_clean_attempt(&collector->results, open->test, ATTEMPT_SKIPPED, open->iteration);
    else
        leave_without_result(collector, open);
    remove_open(collector, open);
}

static OpenTest *add_open(Collector *collector, Entry *test, uint64_t iteration)
{
    if (collector->open_count == MOST_OPEN)
        abandon_oldest(collector);
    OpenTest *open = &collector->open[collector->open_count++];
    *open = (OpenTest){.test = test, .iteration = iteration, .started = collector->results.time};
    return open;
}

static OpenTest *find_open(Collector *collector, const Entry *test, uint64_t iteration)
{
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
    for (size_t i = 0; i < collector->open_count && i < MOST_NAMED_AS_RUNNING; i++)
        text_printf(message, "%s%s", i == 0 ? "; running then: " : ", ",
                    collector->open[collector->open_count - 1 - i].test->id);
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
    if (collector->failed_whole_run != 0) {
        text_printf(message, "the attempts of the hunt were clean, and then 1 of %ju whole runs failed",
                    (uintmax_t)collector->failed_whole_run);
        report_run_problem(collector->report, run, "(whole runs)", ATTEMPT_ERROR, text_string(message));
        return;
    }
    if (collector->signal != 0)
        text_printf(message, "the program was ended by signal %ju", (uintmax_t)collector->signal);
    else if (collector->status == UNKNOWN_STATUS)
        text_add(message, "the program ended with no known status");
    else
        text_printf(message, "the program ended with status %ju", (uintmax_t)collector->status);
    text_add(message, ", and no failed test accounts for it");
    report_run_problem(collector->report, run, "(exit status)", ATTEMPT_ERROR, text_string(message));
}

/* A hang inside a test shows in that test's row. */
static void report_limit(Collector *collector)
{
    const LastSight *sight = &collector->sight;
    if (sight->test != NULL && find_open(collector, sight->test, sight->iteration) != NULL)
        return;
    FailureDetail detail = detail_of_hang(collector);
    if (sight->test != NULL)
        detail.backtrace = detail.output = "";
    report_run_failure(collector->report, "(time limit)", &detail);
}

static void report_interruption(Collector *collector)
{
    const ProgramRun *run = collector->results.run;
    /* In a hunt the test of the moment is of no interest, unless it seems to hang. */
    for (size_t i = collector->is_hunt ? collector->open_count : 0; i-- > 0;) {
        if (collector->open[i].unit == NULL && collector->results.time - collector->open[i].started < 1)
            remove_open(collector, &collector->open[i]);
    }
    if (run->run != NULL)
        run->run->has_interrupted_program = true;
    Text *message = fresh_scratch(collector);
    text_printf(message, "stopped by signal %ju", (uintmax_t)collector->signal);
    report_run_problem(collector->report, run, INTERRUPTED_TITLE, ATTEMPT_UNFINISHED, text_string(message));
}

static void report_rejection(Collector *collector)
{
    const FailureDetail detail =
        failure_remark(collector->results.run, ATTEMPT_FAILURE, text_string(&collector->rejection));
    report_run_failure(collector->report, "(output)", &detail);
}

static void end_run(Collector *collector)
{
    const ProgramRun *run = collector->results.run;
    if (run == NULL)
        return;
    collector->results.run->is_wholly_read = true;
    const bool has_met_limit = collector->sight.is_at_limit && (!run->finished || collector->signal != 0);
    if (has_met_limit)
        report_limit(collector);
    else if (!run->finished)
        report_unfinished_run(collector);
    else if (run->was_interrupted)
        report_interruption(collector);
    while (collector->open_count > 0)
        abandon_oldest(collector);
    /* Any other status is a skip, or has a row already. */
    const bool is_rejected = collector->rejection.length > 0 && run->finished && collector->status == 0;
    collector->results.run->is_expected &= !is_rejected;
    const bool red = results_close(&collector->results);
    if (is_rejected && !red)
        report_rejection(collector);
    if (run->finished && !red && !has_met_limit && !run->is_expected && !run->was_interrupted &&
        (collector->status != 0 || collector->signal != 0))
        report_exit_status(collector);
    const bool has_bad_status = collector->status != 0 && collector->status != STATUS_SKIPPED;
    if (run->run != NULL)
        run->run->has_red_result |= !run->finished || is_rejected || (has_bad_status && !run->is_expected);
    collector->results.run = NULL;
    collector->sight.is_known = collector->sight.is_at_limit = false;
    collector->failed_whole_run = 0;
    text_truncate(&collector->rejection, 0);
}

static bool start_run(Collector *collector, const Event *event)
{
    end_run(collector);
    const EventReader *reader = &collector->reader;
    const StartEvent *start = &event->start;
    if (collector->report->program_run_count == MOST_RUNS) {
        event_reader_blame(reader, collector->error, "over the limit of %d runs", MOST_RUNS);
        return false;
    }
    if (start->shard > start->shard_count || start->shard_count > (start->shard == 0 ? 0 : MOST_ATTEMPTS)) {
        event_reader_blame(reader, collector->error, "the shard is not K of N with 1 <= K <= N <= %d",
                           MOST_ATTEMPTS);
        return false;
    }
    ProgramRun *run =
        report_add_run(collector->report, reader->name, start->name, (Location){start->host, start->program});
    const char *jobs = start->settings[SETTING_JOBS];
    collector->results =
        (RunResults){.report = collector->report,
                     .run = run,
                     .recent = &collector->recent,
                     .in_order = (jobs == NULL || strcmp(jobs, "1") == 0) && start->shard_count <= 1};
    const char *criteria = start->settings[SETTING_CRITERIA];
    collector->is_hunt = criteria != NULL && strcmp(criteria, "EVERY") == 0;
    collector->recent.count = 0;
    runs_add_program(collector->report, run, event);
    return true;
}

/* The file's name stands for the program when its runStarted is lost. */
static bool start_nameless_run(Collector *collector)
{
    const char *path = collector->reader.name;
    return start_run(collector, &(Event){.start = {.program = path,
                                                   .name = path_base_name(path),
                                                   .framework = "",
                                                   .host = "",
                                                   .run = "",
                                                   .revision = ""}});
}

/* The event's strings last only until the next line. A test's later issues add only their message. */
static bool keep_issue(Collector *collector, OpenTest *open, const Event *event)
{
    FailureDetail issue = open->unit == NULL ? detail_of(collector, event) : open->issue;
    if (open->unit != NULL && strlen(issue.message) > LONGEST_MESSAGE)
        return true;
    if (open->unit != NULL) {
        text_printf(fresh_scratch(collector), "%s\n%s", issue.message, event->test.message);
        issue.message = text_string(&collector->scratch);
    }
    const char **const members[] = {&issue.message, &issue.file, &issue.fixture, &issue.backtrace,
                                    &issue.output};
    size_t size = 0;
    for (size_t i = 0; i < COUNT_OF(members); i++)
        size += strlen(*members[i]) + 1;
    char *strings = malloc(size);
    if (strings == NULL) {
        event_reader_blame(&collector->reader, collector->error, "out of memory");
        return false;
    }
    char *next = strings;
    for (size_t i = 0; i < COUNT_OF(members); i++) {
        const char *copy = next;
        next = stpcpy(next, *members[i]) + 1;
        *members[i] = copy;
    }
    free(open->strings);
    open->strings = strings;
    open->issue = issue;
    open->unit = results_unit(&collector->results, event->unit);
    return true;
}

static bool on_issue(Collector *collector, const Event *event)
{
    RunResults *results = &collector->results;
    if (!event->test.is_counted) {
        warn_of_uncounted(collector, &event->test);
        return true;
    }
    if (event->test.id == NULL) {
        const FailureDetail detail = detail_of(collector, event);
        results_fixture_failure(results, results_unit(results, event->unit), &detail);
        return true;
    }
    Entry *test = results_test(results, event->test.id);
    OpenTest *open = find_open(collector, test, event->iteration);
    return keep_issue(collector, open != NULL ? open : add_open(collector, test, event->iteration), event);
}

static void on_test_ended(Collector *collector, const Event *event)
{
    RunResults *results = &collector->results;
    const TestEvent *end = &event->test;
    Entry *test = results_test(results, end->id);
    OpenTest *open = find_open(collector, test, event->iteration);
    const FailureDetail *issue = open != NULL && open->unit != NULL ? &open->issue : NULL;
    if (attempt_failed(end->result) || issue != NULL) {
        FailureDetail detail = detail_of(collector, event);
        if (issue != NULL) {
            detail.message = issue->message;
            detail.file = issue->file;
            detail.line = issue->line;
            detail.fixture = issue->fixture;
            detail.backtrace = issue->backtrace[0] != '\0' ? issue->backtrace : detail.backtrace;
        }
        results_test_failure(results, test, results_unit(results, event->unit), &detail);
    } else {
        results_clean_attempt(results, test, end->is_reached ? end->result : ATTEMPT_NOT_RUN,
                              event->iteration);
    }
    if (end->result != ATTEMPT_SKIPPED)
        add_duration(test, end->duration);
    if (open != NULL)
        remove_open(collector, open);
}

static void on_attempts_folded(Collector *collector, const FoldedTests *tests)
{
    VECTOR_EACH (counts, tests) {
        Entry *test = results_test(&collector->results, counts->id);
        results_folded_attempts(&collector->results, test, counts->passed, counts->skipped);
    }
}

static void on_attempt_skipped(Collector *collector, const SkippedAttemptsEvent *skipped)
{
    const Program *program = collector->results.run->program;
    VECTOR_EACH (id, &skipped->tests) {
        Entry *test = report_find(collector->report, program, ENTRY_TEST, *id);
        if (test != NULL)
            test->not_needed = (uint8_t)(skipped->count < MOST_CELLS ? skipped->count : MOST_CELLS);
    }
    VECTOR_EACH (place, &skipped->fixtures) {
        Text *key = fresh_scratch(collector);
        text_printf(key, "%s %s:%ju", place->function, path_base_name(place->file), (uintmax_t)place->line);
        report_skipped_fixture(collector->report,
                               &(SkippedFixture){program, text_string(key), place->function, place->file,
                                                 place->line, skipped->count});
    }
}

static RedCause red_cause_of_verdict(const VerdictEvent *verdict)
{
    if (!verdict->is_red)
        return NOT_RED;
    return verdict->verdict == VERDICT_FLAKY ? RED_FLAKY_FAILS
           : verdict->is_hunt                ? RED_EVERY
                                             : RED_UNIT_FAILED;
}

/* The failure that ends a hunt cuts off the other jobs, whose tests then show nothing either way. */
static void forget_cut_off_tests(Collector *collector)
{
    for (size_t i = collector->open_count; i-- > 0;) {
        if (collector->open[i].unit == NULL)
            remove_open(collector, &collector->open[i]);
    }
}

static void on_whole_runs(Collector *collector, const WholeRunsEvent *runs)
{
    if (runs->has_failed)
        collector->failed_whole_run = runs->count;
    else
        results_clean_whole_runs(&collector->results, runs->count);
}

static void on_verdict(Collector *collector, const Event *event)
{
    Report *report = collector->report;
    RunResults *results = &collector->results;
    const VerdictEvent *given = &event->verdict;
    Entry *unit = results_unit(results, event->unit);
    const UnitVerdict verdict = {.reason = given->reason[0] == '\0' ? NULL : given->reason,
                                 .scope = given->scope,
                                 .attempts = given->attempts,
                                 .red_cause = red_cause_of_verdict(given),
                                 .flaky = given->verdict == VERDICT_FLAKY};
    if (verdict.red_cause == RED_EVERY)
        forget_cut_off_tests(collector);
    report->verdicts++;
    report->unrepeatable_verdicts += !given->is_repeatable;
    if (given->seed[0] != '\0')
        results->run->seed = report_string(report, given->seed);
    VECTOR_EACH (id, &given->failed_tests)
        results_named_as_failed(results, results_test(results, *id), unit);
    results_verdict(results, unit, &verdict);
}

static bool on_command_ended(Collector *collector, const Event *event)
{
    if (collector->command == NULL) {
        event_reader_blame(&collector->reader, collector->error, "commandEnded follows no commandStarted");
        return false;
    }
    command_end(collector->command, event);
    collector->command = NULL;
    return true;
}

static void on_program_not_covered(Collector *collector, const LeftOutEvent *program)
{
    Run *run =
        program->run[0] != '\0' ? report_run_named(collector->report, program->run) : collector->command_run;
    if (run != NULL)
        run->has_uncovered_program = true;
    report_not_covered(collector->report, program->name, program->reason);
}

static void on_warning(Collector *collector, const WarningEvent *given)
{
    const ProgramRun *run = collector->results.run;
    Text *warning = fresh_scratch(collector);
    /* What all programs say of the same settings is shown once. */
    if (run != NULL && !given->is_general)
        text_printf(warning, "%s: ", run->program->name);
    text_printf(warning, "%.*s", LONGEST_NAME, given->message);
    report_warn(collector->report, text_string(warning));
}

/* For the kinds that follow a runStarted. */
static bool take_program_event(Collector *collector, const Event *event)
{
    RunResults *results = &collector->results;
    if (results->run == NULL && !start_nameless_run(collector))
        return false;
    results->time = event->time;
    if (event->surroundings.is_given)
        next_step_read_surroundings(collector->report, results->run, &event->surroundings);
    switch (event->kind) {
    case EVENT_TEST_STARTED:
        add_open(collector, results_test(results, event->test.id), event->iteration);
        break;
    case EVENT_ISSUE_RECORDED:
        return on_issue(collector, event);
    case EVENT_TEST_ENDED:
        on_test_ended(collector, event);
        break;
    case EVENT_STILL_RUNNING:
        on_still_running(collector, event);
        break;
    case EVENT_TEST_NOT_RUN:
    case EVENT_TEST_QUARANTINED:
        results_left_out(results, results_test(results, event->left_out.name),
                         event->kind == EVENT_TEST_QUARANTINED, event->left_out.reason);
        break;
    case EVENT_TEST_MUTED:
        results_muted(results, results_test(results, event->left_out.name), event->left_out.reason);
        break;
    case EVENT_ATTEMPT_VARIED:
    case EVENT_FILES_LEFT:
        attempt_notes_add(collector->report, &collector->recent, results_unit(results, event->unit), event);
        break;
    case EVENT_ATTEMPTS_FOLDED:
        on_attempts_folded(collector, &event->folded);
        break;
    case EVENT_ATTEMPT_SKIPPED:
        on_attempt_skipped(collector, &event->skipped);
        break;
    case EVENT_WHOLE_RUNS:
        on_whole_runs(collector, &event->whole_runs);
        break;
    case EVENT_VERDICT:
        on_verdict(collector, event);
        break;
    case EVENT_OUTPUT_REJECTED:
        if (collector->rejection.length == 0)
            text_printf(&collector->rejection, "%s: %s", event->rejection.message, event->rejection.output);
        break;
    case EVENT_RUN_ENDED:
        results->run->finished = true;
        results->run->is_expected = event->end.is_expected;
        results->run->was_interrupted = event->end.was_interrupted;
        collector->status = event->end.status;
        collector->signal = event->end.signal;
        break;
    default:
        break;
    }
    return true;
}

static bool take_event(Collector *collector, const Event *event)
{
    Report *report = collector->report;
    collector->has_events = true;
    switch (event->kind) {
    case EVENT_RUN_STARTED:
        if (!start_run(collector, event))
            return false;
        next_step_read_start(report, collector->results.run, &event->start);
        return true;
    case EVENT_COMMAND_STARTED:
        end_run(collector);
        collector->command = runs_add_command(report, collector->reader.name, event);
        collector->command_run = report_run_named(report, event->start.run);
        return true;
    case EVENT_COMMAND_ENDED:
        return on_command_ended(collector, event);
    case EVENT_PROGRAM_NOT_COVERED:
        on_program_not_covered(collector, &event->left_out);
        return true;
    case EVENT_WARNING:
        on_warning(collector, &event->warning);
        return true;
    default:
        return take_program_event(collector, event);
    }
}

static bool is_within_limits(Collector *collector)
{
    const Report *report = collector->report;
    if (table_count(&report->entry_table) + report->fixtures.count <= MOST_ENTRIES)
        return failures_intact(&report->store, collector->error);
    event_reader_blame(&collector->reader, collector->error,
                       "over the limit of %d tests, suites and fixtures", MOST_ENTRIES);
    return false;
}

bool collect_events(Report *report, FILE *stream, const char *name, Text *error)
{
    Collector collector = {.report = report, .error = error};
    event_reader_init(&collector.reader, stream, name);
    ReadStatus status = READ_EVENT;
    while (status == READ_EVENT) {
        status = event_reader_next(&collector.reader, error);
        if (status == READ_EVENT &&
            (!take_event(&collector, &collector.reader.event) || !is_within_limits(&collector)))
            status = READ_BAD;
    }
    /* An empty file, or half a line after a whole run, is a run that was killed as it began. */
    const ProgramRun *run = collector.results.run;
    const bool lost_start =
        !collector.has_events ||
        (status == READ_CUT_SHORT && (run != NULL ? run->finished : collector.command == NULL));
    if (status != READ_BAD && lost_start && !start_nameless_run(&collector))
        status = READ_BAD;
    end_run(&collector);
    event_reader_deinit(&collector.reader);
    text_release(&collector.scratch);
    text_release(&collector.backtrace);
    text_release(&collector.rejection);
    text_release(&collector.sight.limit);
    text_release(&collector.sight.backtrace);
    text_release(&collector.sight.output);
    return status != READ_BAD;
}

static bool collect_file(Report *report, const char *path, Text *error)
{
    if (strcmp(path, "-") == 0)
        return collect_events(report, stdin, "standard input", error);
    FILE *stream = fopen(path, "re");
    if (stream == NULL) {
        text_printf(error, "cannot read %s: %s", path, strerror(errno));
        return false;
    }
    const bool is_read = collect_events(report, stream, path, error);
    fclose(stream);
    return is_read;
}

typedef struct DatedFile {
    const EventFile *file;
    double time;
} DatedFile;

/* Of its first event. 0 when that is unknown, or when looking would use the input up. */
static double start_time(const char *path)
{
    struct stat status;
    FILE *stream = strcmp(path, "-") != 0 && stat(path, &status) == 0 && S_ISREG(status.st_mode)
                       ? fopen(path, "re")
                       : NULL;
    if (stream == NULL)
        return 0;
    EventReader reader;
    Text unwanted = {0};
    event_reader_init(&reader, stream, path);
    const double time = event_reader_next(&reader, &unwanted) == READ_EVENT ? reader.event.time : 0;
    event_reader_deinit(&reader);
    text_release(&unwanted);
    fclose(stream);
    return time;
}

static int compare_dates(const void *left, const void *right)
{
    const DatedFile *a = left;
    const DatedFile *b = right;
    if (a->time != b->time)
        return a->time < b->time ? -1 : 1;
    return (a->file > b->file) - (a->file < b->file);
}

bool collect_files(Report *report, const EventFiles *files, Text *error)
{
    Arena arena = {0};
    const size_t count = files->list.count;
    DatedFile *dated = arena_alloc(&arena, count, sizeof *dated);
    for (size_t i = 0; i < count; i++)
        dated[i] = (DatedFile){&files->list.items[i], count > 1 ? start_time(files->list.items[i].path) : 0};
    qsort(dated, count, sizeof *dated, compare_dates);
    bool fine = true;
    for (size_t i = 0; fine && i < count; i++)
        fine = collect_file(report, dated[i].file->path, error);
    arena_release(&arena);
    return fine;
}
