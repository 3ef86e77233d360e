#include "inspect/report/ledger.h"

#include <string.h>

static Entry *touch(Ledger *ledger, EntryKind kind, const char *id)
{
    Run *run = ledger->run;
    Entry *entry = report_entry(ledger->report, run->program, kind, id);
    if (entry->last_run != run->number) {
        entry->several_runs = entry->last_run != 0;
        entry->last_run = run->number;
        entry->attempts_in_run = 0;
        if (kind == ENTRY_TEST)
            run->tests_hash += hash_string(0, id);
    }
    return entry;
}

Entry *ledger_test(Ledger *ledger, const char *id)
{
    return touch(ledger, ENTRY_TEST, id);
}

Entry *ledger_unit(Ledger *ledger, const char *name)
{
    const Run *run = ledger->run;
    Entry *unit = report_find(ledger->report, run->program, ENTRY_UNIT, name);
    if (unit != NULL && unit->last_run == run->number)
        return unit;
    Entry *test = report_find(ledger->report, run->program, ENTRY_TEST, name);
    return test != NULL && test->last_run == run->number ? test : touch(ledger, ENTRY_UNIT, name);
}

static Trouble *trouble_in_run(Ledger *ledger, Entry *entry)
{
    Trouble *trouble = report_trouble(ledger->report, entry);
    if (!trouble->now.listed) {
        trouble->now.listed = true;
        trouble->now.next = ledger->troubled;
        ledger->troubled = entry;
    }
    return trouble;
}

static void add_marks(Ledger *ledger, Entry *entry, Mark mark, uint64_t count)
{
    if (count == 0)
        return;
    history_add(&entry->history, &ledger->report->arena, mark, count, entry->attempts_in_run == 0);
    const uint64_t attempts = entry->attempts_in_run + count;
    entry->attempts_in_run = attempts < UINT32_MAX ? (uint32_t)attempts : UINT32_MAX;
    if (mark == MARK_PASSED) {
        entry->passes = count_sum(entry->passes, count);
        entry->passing_paths |= ledger->run->path_bit;
        if (entry->trouble != NULL)
            entry->trouble->now.failed_last = false;
    } else if (mark == MARK_SKIPPED) {
        entry->skips = count_sum(entry->skips, count);
    } else if (mark_is_failure(mark)) {
        Trouble *trouble = trouble_in_run(ledger, entry);
        trouble->failures = count_sum(trouble->failures, count);
        trouble->failing_paths |= ledger->run->path_bit;
    }
}

/* Keeps the grid's columns in line. A test that is silent in an attempt did not run; silent fixtures worked.
 */
static void catch_up(Ledger *ledger, Entry *entry, uint64_t iteration)
{
    if (!ledger->in_order || iteration <= (uint64_t)entry->attempts_in_run + 1)
        return;
    const uint64_t missed = iteration - entry->attempts_in_run - 1;
    if (entry->kind == ENTRY_UNIT)
        add_marks(ledger, entry, MARK_PASSED, missed);
    else if (iteration <= MOST_CELLS)
        add_marks(ledger, entry, MARK_NOT_RUN, missed);
}

void ledger_clean_attempts(Ledger *ledger, Entry *test, Mark mark, uint64_t iteration, uint64_t count)
{
    catch_up(ledger, test, iteration);
    add_marks(ledger, test, mark, count);
    test->not_reached |= mark == MARK_NOT_RUN;
}

static Trouble *keep_failure(Ledger *ledger, Entry *entry, const FailureDetail *detail)
{
    Trouble *trouble = trouble_in_run(ledger, entry);
    failures_add(&ledger->report->store, &ledger->report->arena, &trouble->kept, detail);
    trouble->now.failed = true;
    trouble->now.failed_last = true;
    return trouble;
}

void ledger_test_failure(Ledger *ledger, Entry *test, Entry *unit, const FailureDetail *detail)
{
    catch_up(ledger, test, detail->iteration);
    add_marks(ledger, test, detail->mark, 1);
    if (unit == NULL && !test->trouble->now.failed) {
        ledger->unplaced =
            arena_grow(&ledger->report->arena, ledger->unplaced, ledger->unplaced_count, sizeof(Entry *));
        ledger->unplaced[ledger->unplaced_count++] = test;
    }
    Trouble *trouble = keep_failure(ledger, test, detail);
    if (unit != NULL) {
        trouble->now.unit = unit;
        trouble_in_run(ledger, unit);
    }
}

void ledger_fixture_failure(Ledger *ledger, Entry *unit, const FailureDetail *detail)
{
    Trouble *trouble = trouble_in_run(ledger, unit);
    /* A setup and its teardown may both fail in one attempt. */
    const bool counted = trouble->now.failed && trouble->now.counted_iteration == (uint32_t)detail->iteration;
    if (unit->kind == ENTRY_UNIT && !counted) {
        catch_up(ledger, unit, detail->iteration);
        add_marks(ledger, unit, detail->mark, 1);
    }
    keep_failure(ledger, unit, detail);
    trouble->now.counted_iteration = (uint32_t)detail->iteration;
    trouble->now.unit = unit;
}

void ledger_unfinished_test(Ledger *ledger, Entry *test, uint64_t iteration)
{
    catch_up(ledger, test, iteration);
    add_marks(ledger, test, MARK_UNFINISHED, 1);
    FailureDetail detail = failure_remark(ledger->run, MARK_UNFINISHED, "the test started and has no result");
    detail.iteration = iteration;
    Trouble *trouble = report_trouble(ledger->report, test);
    failures_add(&ledger->report->store, &ledger->report->arena, &trouble->kept, &detail);
    trouble->unfinished = true;
}

/* Going by names alone: the unit is the test, a leading part of its ID with or without "#2", or the program.
 */
static bool may_hold(const Entry *unit, const Entry *test)
{
    if (unit == test || strcmp(unit->id, unit->program->name) == 0)
        return true;
    size_t length = strlen(unit->id);
    const char *number = strrchr(unit->id, '#');
    if (strncmp(test->id, unit->id, length) != 0 && number != NULL)
        length = (size_t)(number - unit->id);
    return strncmp(test->id, unit->id, length) == 0 && test->id[length] == '/';
}

void ledger_verdict(Ledger *ledger, Entry *unit, const UnitVerdict *verdict)
{
    for (size_t i = 0; i < ledger->unplaced_count; i++) {
        if (may_hold(unit, ledger->unplaced[i])) {
            ledger->unplaced[i]->trouble->now.unit = unit;
            trouble_in_run(ledger, unit);
        }
    }
    ledger->unplaced_count = 0;

    const bool in_trouble = unit->trouble != NULL && unit->trouble->now.listed;
    /* With no sign of what failed, the unit's own row has to show it. */
    if (unit->kind == ENTRY_UNIT && !in_trouble && (verdict->flaky || verdict->blame != BLAME_NONE))
        add_marks(ledger, unit, MARK_ERROR, verdict->flaky || verdict->attempts == 0 ? 1 : verdict->attempts);
    if (unit->kind == ENTRY_UNIT && verdict->attempts > unit->attempts_in_run)
        add_marks(ledger, unit, MARK_PASSED, verdict->attempts - unit->attempts_in_run);
    if (!in_trouble && !verdict->flaky && verdict->blame == BLAME_NONE)
        return;
    Trouble *trouble = trouble_in_run(ledger, unit);
    trouble->now.has_verdict = true;
    trouble->now.verdict_is_flaky = verdict->flaky;
    trouble->now.verdict_blame = (uint8_t)verdict->blame;
    trouble->now.verdict_has_reason |= verdict->reason != NULL;
    if (verdict->reason != NULL)
        trouble->reason = report_string(ledger->report, verdict->reason);
}

void ledger_named_as_failed(Ledger *ledger, Entry *test, Entry *unit)
{
    Trouble *trouble = trouble_in_run(ledger, test);
    trouble->now.named_by_verdict = true;
    trouble->now.unit = unit;
    trouble_in_run(ledger, unit);
}

static Blame blame_for(const Trouble *trouble)
{
    const Trouble *unit = trouble->now.unit == NULL ? NULL : trouble->now.unit->trouble;
    const Blame from_unit =
        unit != NULL && unit->now.has_verdict ? unit->now.verdict_blame : BLAME_NO_VERDICT;
    if (from_unit == BLAME_EVERY || from_unit == BLAME_FLAKY_FAILS)
        return from_unit;
    if (trouble->now.failed_last || (trouble->now.named_by_verdict && from_unit == BLAME_NONE))
        return BLAME_OWN;
    return from_unit;
}

static bool settle_failure(Ledger *ledger, Entry *entry)
{
    Trouble *trouble = entry->trouble;
    const Blame blame = blame_for(trouble);
    if (blame != BLAME_NONE)
        trouble->blame = (uint8_t)blame;
    if (!trouble->now.failed)
        report_remark(ledger->report, entry, ledger->run, MARK_ERROR,
                      "its unit's verdict counts it as failed");
    if (trouble->now.unit != NULL) {
        Trouble *unit = trouble->now.unit->trouble;
        unit->now.explained = true;
        if (unit->now.verdict_has_reason)
            trouble->reason = unit->reason;
    }
    return blame != BLAME_NONE;
}

static bool settle_unexplained_verdict(Ledger *ledger, Entry *unit)
{
    Trouble *trouble = unit->trouble;
    const bool red = trouble->now.verdict_blame != BLAME_NONE;
    if (red)
        trouble->blame = trouble->now.verdict_blame;
    if (trouble->failures == 0 && !red)
        add_marks(ledger, unit, MARK_ERROR, 1);
    report_remark(ledger->report, unit, ledger->run, MARK_ERROR,
                  trouble->now.verdict_is_flaky
                      ? "the verdict is flaky, and the events do not say what failed"
                      : "the verdict is failed, and the events do not say what failed");
    return red;
}

bool ledger_close(Ledger *ledger)
{
    bool red = false;
    for (Entry *entry = ledger->troubled; entry != NULL; entry = entry->trouble->now.next) {
        if (entry->trouble->now.failed || entry->trouble->now.named_by_verdict)
            red |= settle_failure(ledger, entry);
    }
    while (ledger->troubled != NULL) {
        Entry *entry = ledger->troubled;
        Trouble *trouble = entry->trouble;
        if (!trouble->now.explained &&
            (trouble->now.verdict_is_flaky || trouble->now.verdict_blame != BLAME_NONE))
            red |= settle_unexplained_verdict(ledger, entry);
        ledger->troubled = trouble->now.next;
        memset(&trouble->now, 0, sizeof trouble->now);
    }
    return red;
}
