#include "inspect/report/run_results.h"

#include <string.h>

enum { MOST_PATHS_KEPT = 50 };

void recent_failures_add(RecentFailures *recent, Failure *failure, const Entry *unit, uint64_t iteration)
{
    if (failure == NULL)
        return;
    const size_t at = recent->count++ % MOST_RECENT_FAILURES;
    recent->ring[at].failure = failure;
    recent->ring[at].unit = unit;
    recent->ring[at].iteration = iteration;
}

static void read_notes(Report *report, AttemptNotes *notes, const Event *event)
{
    if (event->kind == EVENT_ATTEMPT_VARIED) {
        notes->varied = report_string(report, event->note.varied);
        return;
    }
    notes->left_count = event->note.paths.count;
    notes->paths_kept = notes->left_count < MOST_PATHS_KEPT ? notes->left_count : MOST_PATHS_KEPT;
    notes->paths = arena_alloc(&report->arena, notes->paths_kept, sizeof(const char *));
    for (size_t i = 0; i < notes->paths_kept; i++)
        notes->paths[i] = report_string(report, event->note.paths.items[i]);
    notes->kept_in = report_string(report, event->note.kept_in);
}

void attempt_notes_add(Report *report, RecentFailures *recent, const Entry *unit, const Event *event)
{
    AttemptNotes *notes = NULL;
    for (size_t i = 0; i < recent->count && i < MOST_RECENT_FAILURES; i++) {
        Failure *failure = recent->ring[i].failure;
        if (recent->ring[i].unit != unit || recent->ring[i].iteration != event->iteration)
            continue;
        if (notes == NULL) {
            notes = arena_alloc(&report->arena, 1, sizeof *notes);
            *notes = *failure_notes(failure);
            read_notes(report, notes, event);
        }
        failure->notes = notes;
    }
}

static uint32_t short_sum(uint32_t a, uint64_t b)
{
    return b < UINT32_MAX - a ? (uint32_t)(a + b) : UINT32_MAX;
}

static Entry *touch(RunResults *results, EntryKind kind, const char *id)
{
    ProgramRun *run = results->run;
    Entry *entry = report_entry(results->report, run->program, kind, id);
    if (entry->last_run != run->number) {
        entry->several_runs = entry->last_run != 0;
        entry->last_run = run->number;
        entry->attempts_in_run = 0;
        entry->has_passed_in_run = false;
        if (kind == ENTRY_TEST)
            run->tests_hash += key_of(id);
    }
    return entry;
}

Entry *results_test(RunResults *results, const char *id)
{
    return touch(results, ENTRY_TEST, id);
}

Entry *results_unit(RunResults *results, const char *name)
{
    const ProgramRun *run = results->run;
    Entry *unit = report_find(results->report, run->program, ENTRY_UNIT, name);
    if (unit != NULL && unit->last_run == run->number)
        return unit;
    Entry *test = report_find(results->report, run->program, ENTRY_TEST, name);
    return test != NULL && test->last_run == run->number ? test : touch(results, ENTRY_UNIT, name);
}

static Problems *problems_in_run(RunResults *results, Entry *entry)
{
    Problems *problems = report_problems(results->report, entry);
    if (!problems->now.listed) {
        problems->now.listed = true;
        problems->now.next = results->with_problems;
        results->with_problems = entry;
    }
    return problems;
}

static void note_failure_time(RunResults *results, Problems *problems)
{
    const double time = results->time > 0 ? results->time : results->run->time;
    if (results->last_moment == NULL || (int64_t)results->last_moment->time != (int64_t)time) {
        Moment *moment = arena_alloc(&results->report->arena, 1, sizeof *moment);
        *moment = (Moment){time, results->run};
        results->last_moment = moment;
    }
    const Moment *now = results->last_moment;
    if (problems->first_failed == NULL || now->time < problems->first_failed->time)
        problems->first_failed = now;
    if (problems->last_failed == NULL || now->time >= problems->last_failed->time)
        problems->last_failed = now;
}

/* For all but the row of attempts. */
static void count_attempts(RunResults *results, Entry *entry, AttemptResult result, uint64_t count)
{
    if (count == 0)
        return;
    entry->attempts_in_run = short_sum(entry->attempts_in_run, count);
    if (result == ATTEMPT_PASSED || attempt_failed(result))
        history_add(&entry->history, &results->report->arena, entry_counts(entry),
                    (RevisionCounts){results->run->revision, attempt_failed(result) ? 0 : count,
                                     attempt_failed(result) ? count : 0});
    if (result == ATTEMPT_PASSED) {
        entry->passes = count_sum(entry->passes, count);
        entry->passing_paths |= results->run->path_bit;
        if (entry->problems != NULL)
            entry->problems->now.failed_last = false;
    } else if (result == ATTEMPT_SKIPPED) {
        entry->skips = count_sum(entry->skips, count);
    } else if (attempt_failed(result)) {
        Problems *problems = problems_in_run(results, entry);
        note_failure_time(results, problems);
        problems->failures = count_sum(problems->failures, count);
        problems->failing_paths |= results->run->path_bit;
    }
}

/* For attempts that did not fail, and that have no events of their own. */
static void add_unnumbered(RunResults *results, Entry *entry, uint64_t passes, uint64_t skips)
{
    if (passes == 0 && skips == 0)
        return;
    attempt_row_fill(&entry->attempts, &results->report->arena, passes > 0 ? ATTEMPT_PASSED : ATTEMPT_SKIPPED,
                     count_sum(entry->attempts_in_run, count_sum(passes, skips)),
                     entry->attempts_in_run == 0);
    count_attempts(results, entry, ATTEMPT_PASSED, passes);
    count_attempts(results, entry, ATTEMPT_SKIPPED, skips);
}

/* From 0, among the attempts of this run. A shard makes every Nth attempt of its hunt. */
static uint64_t place_in_run(const RunResults *results, const Entry *entry, uint64_t iteration)
{
    const uint64_t shards = results->run->shard_count > 0 ? results->run->shard_count : 1;
    const uint64_t place = iteration > 0 ? (iteration - 1) / shards : entry->attempts_in_run;
    return results->in_order && place < entry->attempts_in_run ? entry->attempts_in_run : place;
}

static void add_attempt(RunResults *results, Entry *entry, AttemptResult result, uint64_t iteration)
{
    const uint64_t place = place_in_run(results, entry, iteration);
    /* A unit's fixtures have no events in the attempts in which they pass. */
    if (results->in_order && entry->kind == ENTRY_UNIT)
        add_unnumbered(results, entry, place - entry->attempts_in_run, 0);
    attempt_row_put(&entry->attempts, &results->report->arena, result, place, entry->attempts_in_run == 0);
    /* Before a failure there may be passes that a later event counts. Otherwise the test was not reached. */
    if (results->in_order && result <= ATTEMPT_PASSED)
        entry->attempts_in_run = short_sum(0, place);
    count_attempts(results, entry, result, 1);
}

static void note_pass(RunResults *results, Entry *test)
{
    if (test->has_passed_in_run)
        return;
    test->has_passed_in_run = true;
    test->passed_runs = short_sum(test->passed_runs, 1);
    vector_add(&results->passed, test);
}

void results_clean_attempt(RunResults *results, Entry *test, AttemptResult result, uint64_t iteration)
{
    add_attempt(results, test, result, iteration);
    test->not_reached |= result == ATTEMPT_NOT_RUN;
    if (result == ATTEMPT_PASSED && entry_is_muted(test))
        test->problems->ruling->muted_passes++;
    if (result == ATTEMPT_PASSED)
        note_pass(results, test);
}

void results_folded_attempts(RunResults *results, Entry *test, uint64_t passes, uint64_t skips)
{
    add_unnumbered(results, test, passes, skips);
    if (passes > 0)
        note_pass(results, test);
}

void results_clean_whole_runs(RunResults *results, uint64_t count)
{
    /* The hunt itself has been counted as one. */
    VECTOR_EACH (test, &results->passed)
        (*test)->passed_runs = short_sum((*test)->passed_runs, count > 0 ? count - 1 : 0);
}

static Problems *keep_failure(RunResults *results, Entry *entry, const Entry *unit,
                              const FailureDetail *detail)
{
    Problems *problems = problems_in_run(results, entry);
    Failure *kept = failures_add(&results->report->store, &results->report->arena, &problems->kept, detail);
    recent_failures_add(results->recent, kept, unit, detail->iteration);
    if (problems->ruling != NULL)
        problems->ruling->muted_passes = 0;
    problems->now.failed = true;
    problems->now.failed_last = true;
    return problems;
}

void results_test_failure(RunResults *results, Entry *test, Entry *unit, const FailureDetail *detail)
{
    add_attempt(results, test, detail->result, detail->iteration);
    keep_failure(results, test, unit, detail)->now.unit = unit;
    problems_in_run(results, unit);
}

void results_fixture_failure(RunResults *results, Entry *unit, const FailureDetail *detail)
{
    Problems *problems = problems_in_run(results, unit);
    /* A setup and its teardown may both fail in one attempt. */
    const bool counted =
        problems->now.failed && problems->now.counted_iteration == (uint32_t)detail->iteration;
    if (unit->kind == ENTRY_UNIT && !counted)
        add_attempt(results, unit, detail->result, detail->iteration);
    keep_failure(results, unit, unit, detail);
    problems->now.counted_iteration = (uint32_t)detail->iteration;
    problems->now.unit = unit;
}

void results_unfinished_test(RunResults *results, Entry *test, const FailureDetail *detail)
{
    Report *report = results->report;
    add_attempt(results, test, ATTEMPT_UNFINISHED, detail->iteration);
    failures_add(&report->store, &report->arena, &report_problems(report, test)->kept, detail);
    failures_end_run(test->problems->kept, true);
    report_red(report, (RedResult){test, results->run, NOT_RED});
}

void results_muted(RunResults *results, Entry *test, const char *reason)
{
    Ruling *ruling = report_ruling(results->report, test);
    ruling->reason = reason[0] == '\0' ? NULL : report_string(results->report, reason);
    ruling->muted_run = results->run->number;
}

void results_left_out(RunResults *results, Entry *test, bool is_quarantined, const char *reason)
{
    Ruling *ruling = report_ruling(results->report, test);
    if (is_quarantined || (ruling->reason == NULL && entry_failures(test) == 0))
        ruling->reason = reason[0] == '\0' ? NULL : report_string(results->report, reason);
    test->quarantined |= is_quarantined;
    test->not_run |= !is_quarantined;
}

static void note_rescue(RunResults *results, Problems *problems, const char *scope, uint64_t attempts)
{
    Rescue *rescue = report_rescue(results->report, problems);
    rescue->scope = report_string(results->report, scope);
    rescue->retry_settings = results->run->retry_settings;
    rescue->attempts = attempts;
    if (attempts > rescue->most_attempts)
        rescue->most_attempts = attempts;
}

static void add_unexplained_failures(RunResults *results, Entry *unit, uint64_t count)
{
    /* A damaged file may give any number, so the row shows only the first. */
    const uint64_t shown = count < MOST_CELLS ? count : MOST_CELLS;
    for (uint64_t i = 0; i < shown; i++)
        add_attempt(results, unit, ATTEMPT_ERROR, 0);
    count_attempts(results, unit, ATTEMPT_ERROR, count - shown);
}

void results_verdict(RunResults *results, Entry *unit, const UnitVerdict *verdict)
{
    const bool has_problems = unit->problems != NULL && unit->problems->now.listed;
    /* With no sign of what failed, the unit's own row has to show it. */
    if (unit->kind == ENTRY_UNIT && !has_problems && (verdict->flaky || verdict->red_cause != NOT_RED))
        add_unexplained_failures(results, unit,
                                 verdict->flaky || verdict->attempts == 0 ? 1 : verdict->attempts);
    if (unit->kind == ENTRY_UNIT && verdict->attempts > unit->attempts_in_run)
        add_unnumbered(results, unit, verdict->attempts - unit->attempts_in_run, 0);
    if (!has_problems && !verdict->flaky && verdict->red_cause == NOT_RED)
        return;
    Problems *problems = problems_in_run(results, unit);
    problems->now.has_verdict = true;
    problems->now.verdict_is_flaky = verdict->flaky;
    problems->now.verdict_red_cause = (uint8_t)verdict->red_cause;
    problems->now.verdict_has_reason |= verdict->reason != NULL;
    if (verdict->flaky)
        note_rescue(results, problems, verdict->scope, verdict->attempts);
    if (verdict->reason != NULL)
        report_ruling(results->report, unit)->reason = report_string(results->report, verdict->reason);
}

void results_named_as_failed(RunResults *results, Entry *test, Entry *unit)
{
    Problems *problems = problems_in_run(results, test);
    problems->now.named_by_verdict = true;
    problems->now.unit = unit;
    problems_in_run(results, unit);
}

static RedCause red_cause_for(const Problems *problems)
{
    const Problems *unit = problems->now.unit == NULL ? NULL : problems->now.unit->problems;
    const RedCause from_unit =
        unit != NULL && unit->now.has_verdict ? unit->now.verdict_red_cause : RED_NO_VERDICT;
    if (from_unit == RED_EVERY || from_unit == RED_FLAKY_FAILS)
        return from_unit;
    if (problems->now.failed_last || (problems->now.named_by_verdict && from_unit == NOT_RED))
        return RED_OWN_FAILURE;
    return from_unit;
}

static bool decide_failure(RunResults *results, Entry *entry)
{
    Problems *problems = entry->problems;
    /* A verdict names a muted test only if the program could not go on without it. */
    if (entry_is_muted(entry) && !problems->now.named_by_verdict) {
        problems->is_expected = true;
        failures_end_run(problems->kept, false);
        return false;
    }
    const RedCause red_cause = red_cause_for(problems);
    if (red_cause != NOT_RED)
        report_red(results->report, (RedResult){entry, results->run, red_cause});
    if (!problems->now.failed)
        report_remark(results->report, entry, results->run, ATTEMPT_ERROR,
                      "the final result counts it as failed, and the events do not say why");
    failures_end_run(problems->kept, red_cause != NOT_RED && !results->run->is_expected);
    if (problems->now.unit != NULL) {
        Problems *unit = problems->now.unit->problems;
        unit->now.explained = true;
        if (unit->now.verdict_is_flaky && !problems->now.failed_last)
            note_rescue(results, problems, unit->rescue->scope, unit->rescue->attempts);
        if (unit->now.verdict_has_reason)
            report_ruling(results->report, entry)->reason = unit->ruling->reason;
    }
    return red_cause != NOT_RED;
}

static bool decide_unexplained_verdict(RunResults *results, Entry *unit)
{
    Problems *problems = unit->problems;
    const bool red = problems->now.verdict_red_cause != NOT_RED;
    if (red)
        report_red(results->report, (RedResult){unit, results->run, problems->now.verdict_red_cause});
    if (problems->failures == 0 && !red)
        add_attempt(results, unit, ATTEMPT_ERROR, 0);
    report_remark(results->report, unit, results->run, ATTEMPT_ERROR,
                  problems->now.verdict_is_flaky
                      ? "the verdict is flaky, and the events do not say what failed"
                      : "the verdict is failed, and the events do not say what failed");
    failures_end_run(problems->kept, red && !results->run->is_expected);
    return red;
}

bool results_close(RunResults *results)
{
    vector_release(&results->passed);
    bool red = false;
    for (Entry *entry = results->with_problems; entry != NULL; entry = entry->problems->now.next) {
        if (entry->problems->now.failed || entry->problems->now.named_by_verdict)
            red |= decide_failure(results, entry);
    }
    while (results->with_problems != NULL) {
        Entry *entry = results->with_problems;
        Problems *problems = entry->problems;
        if (!problems->now.explained &&
            (problems->now.verdict_is_flaky || problems->now.verdict_red_cause != NOT_RED))
            red |= decide_unexplained_verdict(results, entry);
        results->with_problems = problems->now.next;
        memset(&problems->now, 0, sizeof problems->now);
    }
    return red;
}
