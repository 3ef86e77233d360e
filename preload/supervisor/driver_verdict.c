#include "preload/supervisor/driver_verdict.h"

#include "preload/base/status.h"
#include "preload/contract/run_notes.h"
#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/supervisor/output/tap.h"
#include "preload/supervisor/record/verdict.h"
#include "preload/supervisor/script_output.h"
#include "preload/unhooked/whole_test.h"

#include <regex.h>
#include <string.h>

static const DriverTerms *const terms = &session.driver;

/* Any script may print TAP, and that is all that we learn of its tests. */
static bool judges_tap(void)
{
    return whole_test_is_this_program() && !whole_test_holds_hooked_program();
}

bool driver_judges_output(void)
{
    return driver_terms_have_patterns(terms) || judges_tap();
}

static bool is_skip_status(int wait_status)
{
    return terms->skip_status != 0 && wait_status == W_EXITCODE(terms->skip_status, 0);
}

/* ctest fails a test that crashes, whatever it expects. A wrapper turns the crash into a status. */
static bool ctest_sees_status(int wait_status)
{
    return WIFEXITED(wait_status) || (!session.is_drivers_child && !signal_ends_run(WTERMSIG(wait_status)));
}

bool driver_takes_for_green(int wait_status)
{
    return status_looks_green(wait_status) || is_skip_status(wait_status);
}

/* As ctest keeps it: in whole lines, with no carriage return at their ends. NULL unless all of it is held. */
static const char *held_output(Worker *worker)
{
    static Text output;
    text_truncate(&output, 0);
    if (!driver_judges_output() || !capture_read_held(&worker->capture, &output))
        return NULL;
    if (output.length > 0 && output.bytes[output.length - 1] != '\n')
        text_add(&output, "\n");
    size_t kept = 0;
    for (size_t at = 0; at < output.length; at++) {
        if (output.bytes[at] != '\0' && (output.bytes[at] != '\r' || output.bytes[at + 1] != '\n'))
            output.bytes[kept++] = output.bytes[at];
    }
    text_truncate(&output, kept);
    return text_string(&output);
}

/* Where the match starts, or NULL. `flags` are those of regexec(). */
static const char *find_match(OutputRule rule, const char *output, int flags)
{
    regex_t compiled;
    if (output == NULL || terms->patterns[rule] == NULL ||
        regcomp(&compiled, terms->patterns[rule], REG_EXTENDED) != 0)
        return NULL;
    regmatch_t match;
    const bool is_match = regexec(&compiled, output, 1, &match, flags) == 0;
    regfree(&compiled);
    return is_match ? output + match.rm_so : NULL;
}

static bool matches(OutputRule rule, const char *output)
{
    return find_match(rule, output, 0) != NULL;
}

/* The skip of a muted test is of our making, and must not cover another test's failure. */
static bool output_skips(const Supervisor *supervisor, const char *output)
{
    return !supervisor->driver.has_seen_muted_skip && matches(OUTPUT_SKIPS, output);
}

/* Whether ctest would not fail the test, whatever status it exits with. */
static bool output_is_green(const Supervisor *supervisor, const char *output)
{
    return output_skips(supervisor, output) ||
           (matches(OUTPUT_PASSES, output) && !matches(OUTPUT_FAILS, output));
}

static Result judge(Supervisor *supervisor, const char *output, int wait_status, Text *cause)
{
    const Result by_status = wait_status == 0                      ? RESULT_PASSED
                             : driver_takes_for_green(wait_status) ? RESULT_SKIPPED
                                                                   : RESULT_FAILURE;
    if (output != NULL && judges_tap() && terms->reads_tap && by_status != RESULT_SKIPPED)
        return tap_judge(&supervisor->driver.tap, output, wait_status, by_status == RESULT_FAILURE, cause);
    if (output == NULL || !ctest_sees_status(wait_status) || is_skip_status(wait_status))
        return by_status;
    /* Behind a wrapper the driver sees more than this output, and may find what it wants elsewhere. */
    if (session.is_drivers_child && !output_skips(supervisor, output)) {
        if (matches(OUTPUT_FAILS, output))
            text_add(cause, "its output matches FAIL_REGULAR_EXPRESSION");
        else if (terms->patterns[OUTPUT_PASSES] != NULL && !matches(OUTPUT_PASSES, output))
            text_add(cause, "its output does not match PASS_REGULAR_EXPRESSION");
    }
    if (cause->length > 0)
        return RESULT_FAILURE;
    return output_skips(supervisor, output)      ? RESULT_SKIPPED
           : output_is_green(supervisor, output) ? RESULT_PASSED
                                                 : by_status;
}

/* Where the driver reads no TAP, that cannot fail an attempt. It can still show that a failed test was
 * skipped. */
static Result check_unread_tap(TapHistory *history, const char *output, int wait_status, Result result)
{
    const bool has_printed_tap = history->largest_plan > 0 || history->failed.count > 0;
    if (result == RESULT_SKIPPED || (result == RESULT_PASSED && !has_printed_tap))
        return result;
    Text unwanted = {0};
    const Result by_tap = tap_judge(history, output, wait_status, result == RESULT_FAILURE, &unwanted);
    text_release(&unwanted);
    return result == RESULT_PASSED && by_tap != RESULT_PASSED ? RESULT_SKIPPED : result;
}

Result driver_judge_program(Supervisor *supervisor, Worker *worker, int wait_status, const char **cause)
{
    static Text why;
    text_truncate(&why, 0);
    const char *output = held_output(worker);
    Result result = judge(supervisor, output, wait_status, &why);
    if (output != NULL && judges_tap() && !terms->reads_tap)
        result = check_unread_tap(&supervisor->driver.tap, output, wait_status, result);
    if (why.length > 0 && wait_status == 0)
        *cause = why.bytes;
    supervisor->driver.is_content =
        result != RESULT_FAILURE && !status_looks_green(wait_status) && !supervisor->driver.has_retried;
    supervisor->driver.has_tolerated_failure =
        result != RESULT_FAILURE && (worker->record.failures > 0 || !status_looks_green(wait_status));
    return result;
}

void driver_check_failures(Supervisor *supervisor, Worker *worker, int wait_status)
{
    AttemptRecord *record = &worker->record;
    if (tally_attempts(&record->unit->tally) == 0)
        supervisor->driver.first_failures = record->failures;
    supervisor->driver.has_changed_failures |= record->failures != supervisor->driver.first_failures;
    if (record->failures == 0 || record->unit->settings.scope == SCOPE_PROCESS)
        return;
    if (tally_attempts(&record->unit->tally) > 0 || !ctest_sees_status(wait_status) ||
        (!is_skip_status(wait_status) && !output_is_green(supervisor, held_output(worker))))
        return;
    record->why_final = "the driver takes this for a pass or a skip";
    supervisor->driver.is_content = true;
}

void driver_note_retry(Supervisor *supervisor)
{
    supervisor->driver.has_retried = true;
    if (!supervisor->script_reads_output)
        console_release_lines();
}

void driver_check_last_output(Supervisor *supervisor, Worker *worker, const UnitRecord *unit,
                              bool has_machine_output)
{
    supervisor->driver.has_failed_in_tap |= terms->reads_tap && has_machine_output;
    if (unit->attempts_begun > 1 && !supervisor->driver.is_content)
        supervisor->driver.would_be_misled |= output_is_green(supervisor, held_output(worker));
}

void driver_check_shown_output(const Supervisor *supervisor, Worker *worker)
{
    if (terms->patterns[OUTPUT_FAILS] == NULL || terms->expects_failure || !event_file_is_open())
        return;
    const char *output = held_output(worker);
    /* This is only a part of what ctest will see, so it has neither the start nor the end. */
    const char *line = find_match(OUTPUT_FAILS, output, REG_NOTBOL | REG_NOTEOL);
    if (line == NULL || output_skips(supervisor, output) ||
        (!session.is_drivers_child && script_takes_stream(terms->process, STDOUT_FILENO)))
        return;
    while (line > output && line[-1] != '\n')
        line--;
    Text shown = {0};
    const size_t length = strcspn(line, "\n");
    text_add_bytes(&shown, line, length < LONGEST_MESSAGE ? length : LONGEST_MESSAGE);
    event_output_rejected("its output matches FAIL_REGULAR_EXPRESSION", text_string(&shown));
    text_release(&shown);
}

int driver_failing_status(const Supervisor *supervisor, int wait_status)
{
    /* The driver has been given what it would have got without us, and a skip or a failure is its choice. */
    if (terms->expects_failure || supervisor->driver.is_content ||
        (is_skip_status(wait_status) && !supervisor->driver.has_retried))
        return wait_status;
    return W_EXITCODE(terms->skip_status == STATUS_FAILED ? STATUS_BAD_INPUT : STATUS_FAILED, 0);
}

int driver_final_status(const Supervisor *supervisor, int wait_status)
{
    /* main() may return the number of failures, which a retry has turned into the status for a skip. */
    if (supervisor->results.is_red && supervisor->driver.has_changed_failures && is_skip_status(wait_status))
        wait_status = driver_failing_status(supervisor, wait_status);
    const bool skip_may_cover_failure = supervisor->driver.has_seen_muted_skip &&
                                        terms->patterns[OUTPUT_SKIPS] != NULL &&
                                        !driver_takes_for_green(wait_status);
    if (!(supervisor->driver.would_be_misled || skip_may_cover_failure) || supervisor->driver.is_content ||
        !WIFEXITED(wait_status))
        return wait_status;
    /* A signal is the one ending that ctest does not overrule. A wrapper may turn it into a status. */
    run_note_write(session.launcher_folder, (RunNote){.kind = NOTE_FAILURE_STANDS});
    console_say(TONE_BAD,
                "%s ends by SIGABRT, because ctest would take the output of %s for a pass or a skip",
                session.run.name, skip_may_cover_failure ? "a muted test" : "its retry");
    return SIGABRT;
}

bool driver_expects_ending(const Supervisor *supervisor, int wait_status)
{
    if (!supervisor->results.is_red && !supervisor->driver.has_tolerated_failure &&
        status_looks_green(wait_status))
        return false;
    if (!ctest_sees_status(wait_status))
        return terms->expects_failure && terms->driver != DRIVER_CTEST &&
               !signal_ends_run(WTERMSIG(wait_status));
    return terms->expects_failure || supervisor->driver.is_content ||
           (supervisor->driver.has_tolerated_failure && !supervisor->results.is_red) ||
           (driver_takes_for_green(wait_status) && !supervisor->driver.has_failed_in_tap);
}
