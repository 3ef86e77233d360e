#include "preload/supervisor/record/verdict.h"

#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/events/narration.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/record/names.h"

#include <inttypes.h>

void run_say_how_to_repeat(const Settings *settings, uint64_t attempt)
{
    Text drawn = {0};
    /* The new starts of a hunt have drawn others since. */
    if (settings->criteria == CRITERIA_EVERY && !session.shared->seeds.are_drawn_anew)
        seeds_add_text(&session.shared->seeds, &drawn);
    if (settings->shuffle || settings->chaos != 0 || (drawn.length > 0 && session.whole_run != 0))
        narrate_reproduction(&session.run, settings, session.library, attempt_seed(session.seed, attempt),
                             text_string(&drawn));
    text_release(&drawn);
}

bool unit_is_red(const UnitRecord *unit)
{
    return verdict_is_red(&unit->settings, unit->verdict);
}

static bool failure_counts(const TestRecord *test, const TestEntry *entry)
{
    const bool has_passed = entry->ended && entry->result == RESULT_PASSED;
    return test->failures > 0 &&
           (!has_passed || test->terms.flaky_fails || test->unit->settings.criteria == CRITERIA_EVERY);
}

bool record_shows_verdict(AttemptRecord *record)
{
    const UnitRecord *unit = record->unit;
    for (size_t i = 0; unit->tally.failures > 0 && i < unit->tests.count; i++) {
        const TestEntry *entry = record_entry(record, unit->tests.items[i]);
        if (entry->ended && !entry->shown_as_failed && failure_counts(unit->tests.items[i], entry))
            return false;
    }
    return true;
}

TestOutcome test_final_outcome(const TestRecord *test)
{
    if (result_is_bad(test->result))
        return test->last_failure.outcome;
    return (TestOutcome){.result = test->result, .duration = test->last_duration};
}

/* The arrays last until the next call. */
static UnitEvent event_for(const UnitRecord *unit)
{
    static Vector(TestCount) counts;
    counts.count = 0;
    for (size_t i = 0; event_file_is_open() && i < unit->tests.count; i++) {
        const TestRecord *test = unit->tests.items[i];
        vector_add(&counts, (TestCount){test->id, test->folded_passes, test->folded_skips,
                                        result_is_bad(test->result)});
    }
    return (UnitEvent){.name = unit->name,
                       .settings = &unit->settings,
                       .tally = unit->tally,
                       .verdict = unit->verdict,
                       .is_left_out = unit->terms.attempts == 0,
                       .seed = session.seed,
                       .elapsed = clock_now() - unit->started,
                       .tests = counts.items,
                       .test_count = counts.count};
}

void unit_report_progress(UnitRecord *unit, bool shows_line, bool reports_folds)
{
    const UnitEvent event = event_for(unit);
    if (shows_line)
        narrate_progress(&event);
    if (!reports_folds || (!unit->has_unreported_folds && unit->folded == 0))
        return;
    event_attempts_folded(&event, unit->folded);
    unit->folded = 0;
    unit->has_unreported_folds = false;
    for (size_t i = 0; i < unit->tests.count; i++)
        unit->tests.items[i]->folded_passes = unit->tests.items[i]->folded_skips = 0;
}

static void report_skipped_attempts(Results *results, const UnitRecord *unit, UnitEvent event)
{
    const Settings *settings = &unit->settings;
    if ((!settings->verbose && !session.wants_output) || settings->duration > 0 ||
        settings->shard_count > 1 || tally_attempts(&event.tally) >= settings->attempts)
        return;
    Vector(Place) places = {0};
    VECTOR_EACH (fixture, &unit->fixtures)
        vector_add(&places, *names_locate(&results->names, *fixture));
    event.fixtures = places.items;
    event.fixture_count = places.count;
    if (settings->verbose)
        narrate_attempts_skipped(&event);
    event_attempts_skipped(&event);
    vector_release(&places);
}

static void decide_results(UnitRecord *unit, AttemptRecord *last)
{
    /* At process scope a program may expect its tests to fail; only its status counts. */
    const bool failures_count = unit->tally.failures > 0;
    bool flaky_fails = unit->outside_failures > 0 && unit->terms.flaky_fails;
    for (size_t i = 0; i < unit->tests.count; i++) {
        TestRecord *test = unit->tests.items[i];
        const TestEntry entry = last != NULL ? *record_entry(last, test) : (TestEntry){0};
        flaky_fails |= test->failures > 0 && test->terms.flaky_fails;
        if (failures_count && failure_counts(test, &entry))
            test->result = test->last_failure.outcome.result;
        else if (unit->settings.criteria == CRITERIA_EVERY && !entry.ended)
            test->result = test->passes > 0 ? RESULT_PASSED : RESULT_SKIPPED;
        else
            test->result = entry.ended && entry.result == RESULT_PASSED ? RESULT_PASSED : RESULT_SKIPPED;
    }
    unit->settings.flaky_fails = flaky_fails;
}

static bool has_rate(const UnitRecord *unit)
{
    return settings_ask_for_hunt(&unit->settings);
}

/* The one test that all of the unit's failures belong to, or NULL. */
static const TestRecord *only_failed_test(const UnitRecord *unit)
{
    const TestRecord *found = NULL;
    for (size_t i = unit->settings.scope == SCOPE_PROCESS; i < unit->tests.count; i++) {
        if (unit->tests.items[i]->failures > 0 && found != NULL)
            return NULL;
        if (unit->tests.items[i]->failures > 0)
            found = unit->tests.items[i];
    }
    return unit->outside_failures == 0 && found != NULL && found->failures >= unit->tally.failures ? found
                                                                                                   : NULL;
}

/*
 * A failure or Ctrl-C cuts off the attempts of the other jobs. The tests that had ended in them have been
 * reported, so those attempts count as far as they say anything of a test that has failed.
 */
static Tally tally_with_cut_off_attempts(const UnitRecord *unit)
{
    Tally tally = unit->tally;
    uint64_t trials = tally.passes + tally.failures;
    for (size_t i = 0; unit->settings.scope != SCOPE_PROCESS && i < unit->tests.count; i++) {
        const TestRecord *test = unit->tests.items[i];
        if (test->failures > tally.failures)
            tally.failures = test->failures;
        if (test->failures > 0 && test->passes + test->failures > trials)
            trials = test->passes + test->failures;
    }
    tally.passes = trials - tally.failures;
    return tally;
}

static UnitEvent closing_event_for(const UnitRecord *unit)
{
    UnitEvent event = event_for(unit);
    if (has_rate(unit))
        event.tally = tally_with_cut_off_attempts(unit);
    return event;
}

static void report_rate(const UnitRecord *unit, UnitEvent event)
{
    if (!has_rate(unit))
        return;
    /* The summary and the reports give the test's own counts, which leave out attempts that skipped it. */
    const TestRecord *test = only_failed_test(unit);
    if (test != NULL && (test->passes != event.tally.passes || test->failures != event.tally.failures)) {
        event.name = test->id;
        event.tally = (Tally){.passes = test->passes, .failures = test->failures};
    }
    narrate_rate(&event);
}

void verdict_give(Results *results, UnitRecord *unit, Verdict verdict, AttemptRecord *last)
{
    unit->verdict = verdict;
    unit->elapsed = clock_now() - unit->started;
    decide_results(unit, last);
    results->is_red |= unit_is_red(unit);
    unit_report_progress(unit, false, true);

    const UnitEvent event = closing_event_for(unit);
    if (verdict == VERDICT_FLAKY)
        console_say(TONE_WARNING, "attempt %" PRIu64 " of %" PRIu64 ": %s passed, so it is flaky",
                    tally_attempts(&unit->tally), unit->settings.attempts, unit->name);
    else if (unit->settings.verbose)
        console_say(verdict == VERDICT_FAILED ? TONE_BAD : TONE_GOOD, "%s: %s", unit->name,
                    verdict_name(verdict));
    report_rate(unit, event);
    report_skipped_attempts(results, unit, event);
    event_verdict(&event);
}

void verdict_fail_late(const AttemptRecord *latest, TestRecord *test, const char *owner, Key fixture,
                       TestOutcome outcome, bool counted)
{
    Results *results = latest->results;
    if (owner[0] == '\0')
        owner = session.run.name;
    UnitRecord *unit = results_add_unit(results, key_mix(key_of(owner), ++results->late_units),
                                        test != NULL ? test->id : owner, session.settings.scope, NULL);
    unit_limit_to_one_attempt(unit);
    AttemptRecord record = {.results = results, .capture = latest->capture, .stacks = latest->stacks};
    record_begin(&record, unit, 1);
    record_fixture_failed(&record, owner, fixture, outcome, counted);
    if (counted) {
        record_end(&record);
        unit->verdict = VERDICT_FAILED;
        results->is_red = true;
        results->late_failures++;
        UnitEvent event = event_for(unit);
        TestCount failed = {.failed = true};
        if (test != NULL && test->unit != NULL) {
            outcome_keep(&test->last_failure, &unit->last_outside_failure.outcome);
            test->result = outcome.result;
            failed.id = test->id;
            event.tests = &failed;
            event.test_count = 1;
            event.tally = test->unit->tally;
        }
        event_verdict(&event);
    }
    vector_release(&record.entries);
}

void unit_report_interruption(UnitRecord *unit)
{
    unit_report_progress(unit, false, true);
    report_rate(unit, closing_event_for(unit));
}
