#include "preload/supervisor/record/attempt_record.h"

#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/events/narration.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/record/names.h"

#include <inttypes.h>
#include <regex.h>

enum { ATTEMPTS_BEFORE_FOLDING = 1000 };

static void resume(AttemptRecord *record, UnitRecord *unit)
{
    AttemptRecord resumed = *unit->suspended;
    unit->suspended = NULL;
    resumed.capture = record->capture;
    resumed.stacks = record->stacks;
    vector_release(&record->entries);
    *record = resumed;
}

void record_suspend(AttemptRecord *record)
{
    AttemptRecord *kept = record->unit->suspended = arena_alloc(&session.arena, 1, sizeof *kept);
    *kept = *record;
    kept->muted_test = NULL;
    kept->is_suspended = false;
    VECTOR_EACH (entry, &kept->entries)
        entry->is_carried = entry->ended;
    record->entries = (__typeof__(record->entries)){0};
    record->muted_test = NULL;
    record->is_open = record->is_suspended = false;
}

void record_begin(AttemptRecord *record, UnitRecord *unit, uint64_t number)
{
    if (unit->suspended != NULL) {
        resume(record, unit);
        return;
    }
    record->entries.count = 0;
    *record = (AttemptRecord){.results = record->results,
                              .capture = record->capture,
                              .stacks = record->stacks,
                              .unit = unit,
                              .number = number,
                              .started = clock_now(),
                              .is_open = true,
                              .is_folded = unit->attempts_begun++ >= ATTEMPTS_BEFORE_FOLDING,
                              .entries = record->entries};
    /* An attempt that has started itself has emptied the sinks. */
    capture_mark_at(record->capture, (const int32_t[STREAM_COUNT]){0});
    if (unit->settings.scope == SCOPE_PROCESS)
        record_test_started(record, unit->tests.items[0]);
}

TestEntry *record_entry(AttemptRecord *record, const TestRecord *test)
{
    while (record->entries.count <= test->index)
        vector_add(&record->entries, (TestEntry){0});
    return &record->entries.items[test->index];
}

static TestEvent event_for(const AttemptRecord *record, const TestRecord *test)
{
    const Settings *settings = &record->unit->settings;
    return (TestEvent){.unit = record->unit->name,
                       .test = test != NULL ? test->id : NULL,
                       .attempt = record->number,
                       .is_muted = test != NULL && test->is_muted,
                       .most_attempts = settings->duration > 0 && settings->attempts == MOST_ATTEMPTS
                                            ? 0
                                            : settings->attempts};
}

static void announce_start(AttemptRecord *record, const TestRecord *test)
{
    TestEntry *entry = record_entry(record, test);
    const TestEvent event = event_for(record, test);
    if (!entry->started)
        event_test_started(&event);
    entry->started = true;
}

void record_test_started(AttemptRecord *record, const TestRecord *test)
{
    if (!record->is_folded)
        announce_start(record, test);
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

static const char *why_no_retry(const AttemptRecord *record, const RetryTerms *terms,
                                const TestOutcome *outcome)
{
    const Settings *settings = &record->unit->settings;
    if (terms->attempts == 0)
        return "REPEAT_MATCH or REPEAT_EXCLUDE leaves out what failed";
    if (settings->criteria == CRITERIA_EVERY)
        return NULL;
    if (record->number >= terms->attempts && terms->attempts < settings->attempts)
        return "what failed has had all the attempts that its rule allows";
    if ((terms->retry_on & 1U << outcome->result) == 0)
        return outcome->result == RESULT_SANITIZER ? "a bug that a sanitizer or valgrind reports is no flake"
                                                   : "REPEAT_RETRY_ON leaves out this kind of failure";
    if (terms->retry_message != NULL && !message_matches(terms->retry_message, outcome->message))
        return "the message does not match REPEAT_RETRY_MESSAGE";
    return NULL;
}

static void apply_finding(AttemptRecord *record)
{
    const UnitRecord *unit = record->unit;
    if (record->why_final == NULL && record->failures > 0 && unit->settings.criteria == CRITERIA_SOME &&
        (unit->terms.retry_on & 1U << RESULT_SANITIZER) == 0)
        record->why_final = record->finding;
}

void record_finding(AttemptRecord *record, const char *finding)
{
    if (record->is_suspended)
        return;
    if (record->finding == NULL && record->unit->settings.criteria == CRITERIA_SOME)
        record->finding = arena_string(&session.arena, finding);
    apply_finding(record);
}

static void count_failure(AttemptRecord *record, const RetryTerms *terms, const TestOutcome *outcome)
{
    record->failures++;
    if (record->why_final == NULL)
        record->why_final = why_no_retry(record, terms, outcome);
    apply_finding(record);
}

/* A failure with no place of its own is put where its function is defined. */
static void place_failure(const AttemptRecord *record, TestEvent *event, Key fixture, Key test)
{
    if (fixture != 0)
        event->fixture = names_locate(&record->results->names, fixture);
    if (event->outcome.line <= 0 && (fixture != 0 || test != 0)) {
        const Place *place = fixture != 0 ? event->fixture : names_locate(&record->results->names, test);
        event->outcome.file = place->file;
        event->outcome.line = place->line;
    }
}

static void attach_output(const AttemptRecord *record, TestEvent *event, bool is_current)
{
    static Text output;
    text_truncate(&output, 0);
    event->output = &output;
    if (is_current && session.wants_output)
        event->output_dropped = capture_take(record->capture, &output);
    else if (is_current)
        capture_pump(record->capture);
}

bool record_is_whole_program(const AttemptRecord *record, const TestRecord *test)
{
    return record->unit->settings.scope == SCOPE_PROCESS && test->index == 0;
}

bool record_leaves_out(const AttemptRecord *record, bool unreached)
{
    return unreached && !(record->is_open && record->unit->settings.serial);
}

/* What the framework is told of a muted test that does not run in this process. */
static const TestOutcome *muted_outcome(const TestRecord *test)
{
    static const TestOutcome passed = {.result = RESULT_PASSED};
    static const TestOutcome skipped = {.result = RESULT_SKIPPED, .message = "muted"};
    return test->passes > 0 ? &passed : &skipped;
}

/* Whether the end of a test tells nothing new. */
static bool is_known_already(AttemptRecord *record, const TestRecord *test, Result result)
{
    TestEntry *entry = record_entry(record, test);
    if (record->is_suspended)
        return true;
    if (test->is_muted && test != record->muted_test) {
        *entry = (TestEntry){.started = true, .ended = true, .result = (uint8_t)muted_outcome(test)->result};
        return true;
    }
    return entry->is_carried && (result_is_bad(entry->result) || !result_is_bad(result));
}

static void end_muted_test(AttemptRecord *record, const TestRecord *test, Result result)
{
    record->is_suspended = result_is_bad(result);
    if (record->is_suspended) {
        *record_entry(record, test) = (TestEntry){.started = true, .ended = true, .result = RESULT_SKIPPED};
        console_say(TONE_WARNING, "%s is muted, so this fails nothing: %s", test->id, test->terms.reason);
        return;
    }
    record->muted_test = NULL;
    if (result == RESULT_PASSED)
        console_say(TONE_GOOD, "%s is muted, but has passed; if it is mended, remove its rule: %s", test->id,
                    test->terms.reason);
}

void record_count_muted_failure(AttemptRecord *record, const char *why_final)
{
    TestRecord *test = record->muted_test;
    record_entry(record, test)->result = (uint8_t)test->last_failure.outcome.result;
    record_entry(record, test)->shown_as_failed = true;
    test->is_muted = false;
    test->failures++;
    record->failures++;
    record->why_final = why_final;
    record->muted_test = NULL;
    record->is_suspended = false;
}

void record_test_ended(AttemptRecord *record, TestRecord *test, TestOutcome outcome, Key fixture,
                       bool unreached, bool is_current)
{
    if (is_known_already(record, test, outcome.result))
        return;
    const bool is_bad = result_is_bad(outcome.result);
    TestEntry *entry = record_entry(record, test);
    entry->ended = true;
    entry->result = (uint8_t)outcome.result;
    entry->shown_as_failed |= is_bad;
    test->runs += !unreached;
    test->last_duration = outcome.duration;
    if (outcome.result == RESULT_PASSED) {
        test->passes++;
        record->passes++;
    }
    if (record_leaves_out(record, unreached))
        return;
    if (record->is_folded && !is_bad) {
        ++*(outcome.result == RESULT_PASSED ? &test->folded_passes : &test->folded_skips);
        record->unit->has_unreported_folds = true;
        return;
    }

    announce_start(record, test);
    TestEvent event = event_for(record, test);
    event.outcome = outcome;
    event.unreached = unreached;
    if (outcome.result != RESULT_PASSED)
        attach_output(record, &event, is_current);
    if (is_bad) {
        place_failure(record, &event, fixture, test->code);
        backtrace_attach(&event, record->stacks, test->failures);
        test->failures += !test->is_muted;
        outcome_keep(&test->last_failure, &event.outcome);
        /* A program's exit status only echoes the failures of its tests. */
        const bool is_echo = record_is_whole_program(record, test) && record->failures > 0 &&
                             outcome.result != RESULT_SANITIZER;
        if (!is_echo && !test->is_muted)
            count_failure(record, &test->terms, &outcome);
        narrate_issue(&event);
        event_issue(&event);
    }
    event_test_ended(&event);
    if (test->is_muted)
        end_muted_test(record, test, outcome.result);
}

void record_fixture_failed(AttemptRecord *record, const char *owner, Key fixture, TestOutcome outcome,
                           bool counted)
{
    UnitRecord *unit = record->unit;
    if (record->is_suspended || (!counted && unit->has_warned))
        return;
    TestEvent event = event_for(record, NULL);
    event.outcome = outcome;
    event.uncounted = !counted;
    place_failure(record, &event, fixture, 0);
    backtrace_attach(&event, record->stacks, unit->outside_failures);
    attach_output(record, &event, true);
    if (counted) {
        unit->outside_failures++;
        record->outside_failures++;
        unit->outside_owner = key_of(owner);
        unit->outside_fixture = event.fixture != NULL ? event.fixture->name : NULL;
        outcome_keep(&unit->last_outside_failure, &event.outcome);
        count_failure(record, &unit->terms, &outcome);
    } else {
        unit->has_warned = true;
    }
    narrate_issue(&event);
    event_issue(&event);
}

const TestOutcome *record_resolve(AttemptRecord *record, const TestRecord *test, Result actual)
{
    const UnitRecord *unit = record->unit;
    if (test->is_muted)
        return test == record->muted_test ? NULL : muted_outcome(test);
    if (record_entry(record, test)->is_carried && result_is_bad(record_entry(record, test)->result))
        return &test->last_failure.outcome;
    if (test->failures == 0 || (unit->settings.scope == SCOPE_PROCESS && unit->tally.failures == 0))
        return NULL;
    if (actual == RESULT_PASSED && unit->settings.criteria == CRITERIA_SOME && !test->terms.flaky_fails)
        return NULL;
    record_entry(record, test)->shown_as_failed = true;
    record->shows_earlier_failures = true;
    return &test->last_failure.outcome;
}

/* A test that failed before, and neither passed nor failed now. */
static const TestRecord *find_standing_failure(AttemptRecord *record)
{
    const UnitRecord *unit = record->unit;
    if (unit->tally.failures == 0 || unit->settings.criteria == CRITERIA_EVERY)
        return NULL;
    for (size_t i = 0; i < unit->tests.count; i++) {
        const TestEntry *entry = record_entry(record, unit->tests.items[i]);
        if (unit->tests.items[i]->failures > 0 && (!entry->ended || entry->result == RESULT_SKIPPED))
            return unit->tests.items[i];
    }
    return NULL;
}

static AttemptOutcome own_outcome(AttemptRecord *record)
{
    const AttemptOutcome failed = record->why_final != NULL ? OUTCOME_FAILED_FOR_GOOD : OUTCOME_FAILED;
    if (record->unit->settings.scope == SCOPE_PROCESS) {
        const Result result = record_entry(record, record->unit->tests.items[0])->result;
        return result_is_bad(result) ? failed : result == RESULT_PASSED ? OUTCOME_PASSED : OUTCOME_SKIPPED;
    }
    if (record->failures > 0)
        return failed;
    /* A fixture that failed before has really passed now, even if every test skips itself. */
    const bool shows_something =
        record->passes > 0 || record->unit->tests.count == 0 || record->unit->outside_failures > 0;
    return shows_something ? OUTCOME_PASSED : OUTCOME_SKIPPED;
}

AttemptOutcome record_outcome(AttemptRecord *record)
{
    const AttemptOutcome attempt_outcome = own_outcome(record);
    return attempt_outcome < OUTCOME_FAILED && find_standing_failure(record) != NULL ? OUTCOME_FAILED
                                                                                     : attempt_outcome;
}

AttemptOutcome record_end(AttemptRecord *record)
{
    UnitRecord *unit = record->unit;
    const AttemptOutcome attempt_outcome = record_outcome(record);
    if (attempt_outcome != own_outcome(record))
        console_say(TONE_BAD,
                    "attempt %" PRIu64 " of %" PRIu64 ": %s was skipped, so its earlier failure stands",
                    record->number, unit->settings.attempts, find_standing_failure(record)->id);
    if (record->is_folded && attempt_outcome < OUTCOME_FAILED)
        unit->folded++;
    tally_add(&unit->tally, attempt_outcome);
    record->is_open = false;
    return attempt_outcome;
}
