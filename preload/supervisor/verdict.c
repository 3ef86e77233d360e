#include "preload/supervisor/verdict.h"

#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/events/narration.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/names.h"

#include <inttypes.h>

static bool has_red_unit;

uint64_t run_seed(void)
{
    static bool is_chosen;
    static uint64_t seed;
    if (!is_chosen)
        seed = session.settings.has_seed ? session.settings.seed : random_seed() >> 32;
    is_chosen = true;
    return seed;
}

bool unit_is_red(const UnitRecord *unit)
{
    return verdict_is_red(&unit->settings, unit->verdict);
}

bool run_is_red(void)
{
    return has_red_unit;
}

static bool failure_stands(const TestRecord *test, const TestEntry *mark)
{
    const bool has_passed = mark->ended && mark->result == RESULT_PASSED;
    return test->failures > 0 &&
           (!has_passed || test->terms.flaky_fails || test->unit->settings.criteria == CRITERIA_EVERY);
}

bool record_shows_verdict(AttemptRecord *record)
{
    const UnitRecord *unit = record->unit;
    for (size_t i = 0; unit->tally.failures > 0 && i < unit->test_count; i++) {
        const TestEntry *mark = record_entry(record, unit->tests[i]);
        if (mark->ended && !mark->shown_as_failed && failure_stands(unit->tests[i], mark))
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
    static Text counts;
    text_truncate(&counts, 0);
    for (size_t i = 0; event_file_is_open() && i < unit->test_count; i++) {
        const TestRecord *test = unit->tests[i];
        const TestCount count = {test->id, test->folded_passes, test->folded_skips,
                                 result_is_bad(test->result)};
        text_add_bytes(&counts, (const char *)&count, sizeof count);
    }
    return (UnitEvent){.name = unit->name,
                       .settings = &unit->settings,
                       .tally = unit->tally,
                       .verdict = unit->verdict,
                       .seed = run_seed(),
                       .elapsed = clock_now() - unit->started,
                       .tests = (const void *)counts.bytes,
                       .test_count = counts.length / sizeof(TestCount)};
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
    for (size_t i = 0; i < unit->test_count; i++)
        unit->tests[i]->folded_passes = unit->tests[i]->folded_skips = 0;
}

static void report_skipped_attempts(const UnitRecord *unit, UnitEvent event)
{
    const Settings *settings = &unit->settings;
    if ((!settings->verbose && !session.wants_output) || settings->duration > 0 ||
        settings->shard_count > 1 || tally_attempts(&unit->tally) >= settings->attempts)
        return;
    Text places = {0};
    for (size_t i = 0; i < unit->fixture_count; i++)
        text_add_bytes(&places, (const char *)names_locate(unit->fixtures[i]), sizeof(Place));
    event.fixtures = (const void *)places.bytes;
    event.fixture_count = unit->fixture_count;
    if (settings->verbose)
        narrate_attempts_skipped(&event);
    event_attempts_skipped(&event);
    text_release(&places);
}

static void settle_results(UnitRecord *unit, AttemptRecord *last)
{
    /* At process scope a program may expect its tests to fail; only its status counts. */
    const bool failures_count = unit->tally.failures > 0;
    bool flaky_fails = unit->loose_failures > 0 && unit->terms.flaky_fails;
    for (size_t i = 0; i < unit->test_count; i++) {
        TestRecord *test = unit->tests[i];
        const TestEntry mark = last != NULL ? *record_entry(last, test) : (TestEntry){0};
        flaky_fails |= test->failures > 0 && test->terms.flaky_fails;
        if (failures_count && failure_stands(test, &mark))
            test->result = test->last_failure.outcome.result;
        else if (unit->settings.criteria == CRITERIA_EVERY)
            test->result = test->passes > 0 ? RESULT_PASSED : RESULT_SKIPPED;
        else
            test->result = mark.ended && mark.result == RESULT_PASSED ? RESULT_PASSED : RESULT_SKIPPED;
    }
    unit->settings.flaky_fails = flaky_fails;
}

static void report_rate(const UnitRecord *unit, const UnitEvent *event)
{
    if (unit->settings.criteria == CRITERIA_EVERY && unit->settings.attempts > 1)
        narrate_rate(event);
}

void verdict_give(UnitRecord *unit, Verdict verdict, AttemptRecord *last)
{
    unit->verdict = verdict;
    settle_results(unit, last);
    has_red_unit |= unit_is_red(unit);
    unit_report_progress(unit, false, true);

    const UnitEvent event = event_for(unit);
    if (verdict == VERDICT_FLAKY)
        console_say(TONE_WARNING, "attempt %" PRIu64 " of %" PRIu64 ": %s passed, so it is flaky",
                    tally_attempts(&unit->tally), unit->settings.attempts, unit->name);
    else if (unit->settings.verbose)
        console_say(verdict == VERDICT_FAILED ? TONE_BAD : TONE_GOOD, "%s: %s", unit->name,
                    verdict_name(verdict));
    report_rate(unit, &event);
    report_skipped_attempts(unit, event);
    event_verdict(&event);
}

void verdict_fail_late(TestRecord *test, const char *owner, Key fixture, TestOutcome outcome, bool counted,
                       Capture *capture)
{
    static uint64_t count;
    if (owner[0] == '\0')
        owner = session.run.name;
    UnitRecord *unit = results_add_unit(key_mix(key_of(owner), ++count), test != NULL ? test->id : owner,
                                        session.settings.scope, NULL);
    unit_limit_to_one_attempt(unit);
    AttemptRecord record = {0};
    record_begin(&record, unit, 1, capture);
    record_fixture_failed(&record, owner, fixture, outcome, counted);
    if (counted) {
        record_end(&record);
        unit->verdict = VERDICT_FAILED;
        has_red_unit = true;
        UnitEvent event = event_for(unit);
        TestCount failed = {.failed = true};
        if (test != NULL && test->unit != NULL) {
            outcome_keep(&test->last_failure, &unit->last_loose_failure.outcome);
            test->result = outcome.result;
            failed.id = test->id;
            event.tests = &failed;
            event.test_count = 1;
            event.tally = test->unit->tally;
        }
        event_verdict(&event);
    }
    text_release(&record.marks);
}

void unit_report_interruption(UnitRecord *unit)
{
    unit_report_progress(unit, false, true);
    const UnitEvent event = event_for(unit);
    report_rate(unit, &event);
}

static void add_trouble(Text *troubles, const UnitRecord *unit, Trouble trouble)
{
    const bool is_flaky = unit->verdict == VERDICT_FLAKY;
    trouble.failed = unit->verdict == VERDICT_OPEN || (trouble.failed && !is_flaky);
    trouble.fails_as_flaky &= is_flaky;
    text_add_bytes(troubles, (const char *)&trouble, sizeof trouble);
}

static void add_troubles(Text *troubles, const UnitRecord *unit)
{
    const size_t before = troubles->length;
    /* The program as a whole is named only when none of its tests is to blame. */
    const size_t first = unit->settings.scope == SCOPE_PROCESS && unit->test_count > 0 ? 1 : 0;
    for (size_t i = first; i < unit->test_count + first; i++) {
        const TestRecord *test = unit->tests[i % unit->test_count];
        if (test->failures > 0 && (i < unit->test_count || troubles->length == before))
            add_trouble(troubles, unit,
                        (Trouble){test->id, test->terms.reason, test->failures, test->runs,
                                  result_is_bad(test->result), test->terms.flaky_fails});
    }
    if (unit->loose_failures == 0)
        return;
    Text name = {0};
    text_add(&name, unit->name);
    if (unit->loose_fixture != NULL)
        text_printf(&name, ", fixture %s", unit->loose_fixture);
    add_trouble(troubles, unit,
                (Trouble){arena_string(&session.arena, text_string(&name)), unit->terms.reason,
                          unit->loose_failures, tally_attempts(&unit->tally), true, unit->terms.flaky_fails});
    text_release(&name);
}

void run_report_summary(void)
{
    Text troubles = {0};
    for (const UnitRecord *unit = results_first_unit(); unit != NULL; unit = unit->next) {
        if (unit->tally.failures > 0 || unit->verdict == VERDICT_OPEN)
            add_troubles(&troubles, unit);
    }
    if (troubles.length > 0)
        narrate_summary(session.run.name, (const void *)troubles.bytes, troubles.length / sizeof(Trouble));
    text_release(&troubles);
}
