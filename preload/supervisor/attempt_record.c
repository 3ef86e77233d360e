#include "preload/supervisor/attempt_record.h"

#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/events/narration.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/names.h"

#include <inttypes.h>
#include <regex.h>

enum { ATTEMPTS_BEFORE_FOLDING = 1000 };

void trial_begin(Trial *trial, UnitRecord *unit, uint64_t number, Capture *capture)
{
    text_truncate(&trial->marks, 0);
    *trial = (Trial){.unit = unit,
                     .capture = capture,
                     .number = number,
                     .started = clock_now(),
                     .is_open = true,
                     .is_folded = unit->attempts_begun++ >= ATTEMPTS_BEFORE_FOLDING,
                     .marks = trial->marks};
    if (unit->settings.scope == SCOPE_PROCESS)
        trial_test_started(trial, unit->tests[0], false);
}

Mark *trial_mark(Trial *trial, const TestRecord *test)
{
    while (trial->marks.length <= test->index * sizeof(Mark))
        text_add_bytes(&trial->marks, (const char *)&(Mark){0}, sizeof(Mark));
    return (Mark *)trial->marks.bytes + test->index;
}

static TestEvent event_for(const Trial *trial, const TestRecord *test)
{
    const Settings *settings = &trial->unit->settings;
    return (TestEvent){.unit = trial->unit->name,
                       .test = test != NULL ? test->id : NULL,
                       .attempt = trial->number,
                       .most_attempts = settings->duration > 0 && settings->attempts == MOST_ATTEMPTS
                                            ? 0
                                            : settings->attempts};
}

static void announce_start(Trial *trial, const TestRecord *test)
{
    Mark *mark = trial_mark(trial, test);
    const TestEvent event = event_for(trial, test);
    if (!mark->started)
        event_test_started(&event);
    mark->started = true;
}

void trial_test_started(Trial *trial, const TestRecord *test, bool is_current)
{
    if (is_current)
        capture_mark(trial->capture);
    if (!trial->is_folded)
        announce_start(trial, test);
}

static bool message_matches(const char *pattern, const char *message)
{
    static regex_t compiled;
    static const char *compiled_pattern;
    if (pattern != compiled_pattern) {
        if (compiled_pattern != NULL)
            regfree(&compiled);
        compiled_pattern =
            regcomp(&compiled, pattern, REG_EXTENDED | REG_NOSUB | REG_NEWLINE) == 0 ? pattern : NULL;
    }
    return compiled_pattern != NULL && regexec(&compiled, message != NULL ? message : "", 0, NULL, 0) == 0;
}

static const char *why_no_retry(const Trial *trial, const RetryTerms *terms, const Finding *finding)
{
    const Settings *settings = &trial->unit->settings;
    if (terms->attempts == 0)
        return "REPEAT_MATCH or REPEAT_EXCLUDE leaves out what failed";
    if (settings->criteria == CRITERIA_EVERY)
        return NULL;
    if (trial->number >= terms->attempts && terms->attempts < settings->attempts)
        return "what failed has had all the attempts that its rule allows";
    if ((terms->retry_on & 1U << finding->result) == 0)
        return "REPEAT_RETRY_ON leaves out this kind of failure";
    if (terms->retry_message != NULL && !message_matches(terms->retry_message, finding->message))
        return "the message does not match REPEAT_RETRY_MESSAGE";
    return NULL;
}

static void count_failure(Trial *trial, const RetryTerms *terms, const Finding *finding)
{
    trial->failures++;
    if (trial->why_final == NULL)
        trial->why_final = why_no_retry(trial, terms, finding);
}

/* A failure with no place of its own is put where its function is defined. */
static void place_failure(TestEvent *event, Key fixture, Key test)
{
    if (fixture != 0)
        event->fixture = names_locate(fixture);
    if (event->finding.line <= 0 && (fixture != 0 || test != 0)) {
        const Place *place = fixture != 0 ? event->fixture : names_locate(test);
        event->finding.file = place->file;
        event->finding.line = place->line;
    }
}

static void attach_output(const Trial *trial, TestEvent *event, bool is_current)
{
    static Text output;
    text_truncate(&output, 0);
    event->output = &output;
    if (is_current && session.wants_output)
        event->output_dropped = capture_take(trial->capture, &output);
    else if (is_current)
        capture_pump(trial->capture);
}

static bool is_whole_program(const Trial *trial, const TestRecord *test)
{
    return trial->unit->settings.scope == SCOPE_PROCESS && test->index == 0;
}

void trial_test_ended(Trial *trial, TestRecord *test, Finding finding, Key fixture, bool unreached,
                      bool is_current)
{
    const bool is_bad = result_is_bad(finding.result);
    Mark *mark = trial_mark(trial, test);
    mark->ended = true;
    mark->result = (uint8_t)finding.result;
    mark->shown_as_failed |= is_bad;
    test->runs += !unreached;
    test->last_duration = finding.duration;
    if (finding.result == RESULT_PASSED) {
        test->passes++;
        trial->passes++;
    }
    if (trial->is_folded && !is_bad) {
        ++*(finding.result == RESULT_PASSED ? &test->folded_passes : &test->folded_skips);
        trial->unit->has_unreported_folds = true;
        return;
    }

    announce_start(trial, test);
    TestEvent event = event_for(trial, test);
    event.finding = finding;
    event.unreached = unreached;
    if (finding.result != RESULT_PASSED)
        attach_output(trial, &event, is_current);
    if (is_bad) {
        place_failure(&event, fixture, test->code);
        test->failures++;
        finding_keep(&test->last_failure, &event.finding);
        /* A program's exit status only echoes the failures of its tests. */
        if (!is_whole_program(trial, test) || trial->failures == 0)
            count_failure(trial, &test->terms, &finding);
        narrate_issue(&event);
        event_issue(&event);
    }
    event_test_ended(&event);
}

void trial_fixture_failed(Trial *trial, const char *owner, Key fixture, Finding finding, bool counted)
{
    UnitRecord *unit = trial->unit;
    if (!counted && unit->has_warned)
        return;
    TestEvent event = event_for(trial, NULL);
    event.finding = finding;
    event.uncounted = !counted;
    place_failure(&event, fixture, 0);
    attach_output(trial, &event, true);
    if (counted) {
        unit->loose_failures++;
        unit->loose_owner = key_of(owner);
        unit->loose_fixture = event.fixture != NULL ? event.fixture->name : NULL;
        finding_keep(&unit->last_loose_failure, &event.finding);
        count_failure(trial, &unit->terms, &finding);
    } else {
        unit->has_warned = true;
    }
    narrate_issue(&event);
    event_issue(&event);
}

const Finding *trial_recall(Trial *trial, const TestRecord *test, Result actual)
{
    const UnitRecord *unit = trial->unit;
    if (test->failures == 0 || (unit->settings.scope == SCOPE_PROCESS && unit->tally.failures == 0))
        return NULL;
    if (actual == RESULT_PASSED && unit->settings.criteria == CRITERIA_SOME && !test->terms.flaky_fails)
        return NULL;
    trial_mark(trial, test)->shown_as_failed = true;
    trial->shows_earlier_failures = true;
    return &test->last_failure.finding;
}

/* A test that failed before, and neither passed nor failed now. */
static const TestRecord *find_standing_failure(Trial *trial)
{
    const UnitRecord *unit = trial->unit;
    if (unit->tally.failures == 0 || unit->settings.criteria == CRITERIA_EVERY)
        return NULL;
    for (size_t i = 0; i < unit->test_count; i++) {
        const Mark *mark = trial_mark(trial, unit->tests[i]);
        if (unit->tests[i]->failures > 0 && (!mark->ended || mark->result == RESULT_SKIPPED))
            return unit->tests[i];
    }
    return NULL;
}

static Outcome own_outcome(Trial *trial)
{
    const Outcome failed = trial->why_final != NULL ? OUTCOME_FAILED_FOR_GOOD : OUTCOME_FAILED;
    if (trial->unit->settings.scope == SCOPE_PROCESS) {
        const Result result = trial_mark(trial, trial->unit->tests[0])->result;
        return result_is_bad(result) ? failed : result == RESULT_PASSED ? OUTCOME_PASSED : OUTCOME_SKIPPED;
    }
    if (trial->failures > 0)
        return failed;
    /* A fixture that failed before has really passed now, even if every test skips itself. */
    const bool shows_something =
        trial->passes > 0 || trial->unit->test_count == 0 || trial->unit->loose_failures > 0;
    return shows_something ? OUTCOME_PASSED : OUTCOME_SKIPPED;
}

Outcome trial_outcome(Trial *trial)
{
    const Outcome outcome = own_outcome(trial);
    return outcome < OUTCOME_FAILED && find_standing_failure(trial) != NULL ? OUTCOME_FAILED : outcome;
}

Outcome trial_end(Trial *trial)
{
    UnitRecord *unit = trial->unit;
    const Outcome outcome = trial_outcome(trial);
    if (outcome != own_outcome(trial))
        console_say(TONE_BAD,
                    "attempt %" PRIu64 " of %" PRIu64 ": %s was skipped, so its earlier failure stands",
                    trial->number, unit->settings.attempts, find_standing_failure(trial)->id);
    if (trial->is_folded && outcome < OUTCOME_FAILED)
        unit->folded++;
    tally_add(&unit->tally, outcome);
    trial->is_open = false;
    return outcome;
}
