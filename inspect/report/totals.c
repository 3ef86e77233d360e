#include "inspect/report/totals.h"

#include "inspect/report/runs.h"
#include "inspect/report/shards.h"

#include <stdlib.h>
#include <string.h>

static bool is_mixed(const Entry *entry)
{
    if (entry_failures(entry) == 0)
        return false;
    /* Passing in one program and failing in its namesake is not flakiness. */
    const bool comparable =
        !entry->program->ambiguous || (entry->passing_paths & entry->problems->failing_paths) != 0;
    return comparable && history_is_mixed(&entry->history, entry_counts(entry));
}

static State state_of(const Entry *entry)
{
    static const Problems none;
    const Problems *problems = entry->problems == NULL ? &none : entry->problems;
    if (problems->red_cause != NOT_RED)
        return entry->is_mixed ? STATE_FLAKY_FAILED : STATE_FAILED;
    if (problems->unfinished)
        return STATE_UNFINISHED;
    if (problems->is_expected && !entry->is_mixed)
        return STATE_EXPECTED;
    if (problems->failures > 0)
        return entry->is_mixed ? STATE_FLAKY : STATE_FAILED;
    if (entry->quarantined)
        return STATE_QUARANTINED;
    if (entry->passes > 0)
        return STATE_PASSED;
    return entry->not_run && entry->skips == 0 ? STATE_NOT_RUN : STATE_SKIPPED;
}

static void add_to_totals(Totals *totals, const Entry *entry)
{
    if (entry->kind != ENTRY_TEST) {
        totals->others_in[entry->state]++;
        return;
    }
    totals->tests++;
    totals->tests_in[entry->state]++;
    totals->attempts = count_sum(totals->attempts, count_sum(entry_trials(entry), entry->skips));
    if (entry->passed_runs > 0 && (totals->fewest_trials == 0 || entry->passed_runs < totals->fewest_trials))
        totals->fewest_trials = entry->passed_runs;
}

static int compare_fixtures(const void *left, const void *right)
{
    const SkippedFixture *a = *(SkippedFixture *const *)left;
    const SkippedFixture *b = *(SkippedFixture *const *)right;
    const int order = strcmp(a->program->name, b->program->name);
    return order != 0 ? order : strcmp(a->key, b->key);
}

/* Only where it could matter: the same checkout in two folders is common, and harmless while all passes. */
static void warn_of_namesakes(Report *report)
{
    Text warning = {0};
    for (size_t i = 0; i < report->entry_count; i++) {
        const Program *program = report->entries[i]->program;
        if (!program->ambiguous || entry_failures(report->entries[i]) == 0)
            continue;
        text_truncate(&warning, 0);
        text_printf(&warning,
                    "%s: programs from several paths share this name, so tests with one ID share a row:",
                    program->name);
        for (size_t location = 0; location < program->locations.count; location++)
            text_printf(&warning, "%s %s", location == 0 ? "" : ",", program->locations.items[location].path);
        report_warn(report, text_string(&warning));
    }
    text_release(&warning);
}

void report_close(Report *report)
{
    if (!report->is_of_one_command)
        shards_check(report);
    runs_close(report);
    report->entries = arena_alloc(&report->arena, table_count(&report->entry_table), sizeof(Entry *));
    TABLE_EACH (entry, &report->entry_table) {
        entry->is_mixed = is_mixed(entry);
        entry->is_mended = entry_failures(entry) > 0 && !entry->is_mixed && !entry->program->ambiguous &&
                           history_ends_well(&entry->history);
        entry->state = (uint8_t)state_of(entry);
        if (entry->kind == ENTRY_UNIT && entry->state >= STATE_SKIPPED)
            continue;
        report->entries[report->entry_count++] = entry;
        add_to_totals(&report->totals, entry);
    }
    table_release(&report->entry_table);
    report_sort(report, ORDER_BY_STATE);
    warn_of_namesakes(report);
    if (report->verdicts > 0 && report->unrepeatable_verdicts == report->verdicts)
        report_warn(
            report,
            "REPEAT_MATCH or REPEAT_EXCLUDE leaves out every test, so none could be retried or repeated");

    if (report->fixtures.count > 1)
        qsort(report->fixtures.items, report->fixtures.count, sizeof(SkippedFixture *), compare_fixtures);
}

static int compare_ids(const void *left, const void *right)
{
    const Entry *a = *(Entry *const *)left;
    const Entry *b = *(Entry *const *)right;
    const int order = a->kind != b->kind ? a->kind - b->kind : strverscmp(a->id, b->id);
    return order != 0 ? order : strcmp(a->program->name, b->program->name);
}

static int compare_programs(const void *left, const void *right)
{
    const Program *a = (*(Entry *const *)left)->program;
    const Program *b = (*(Entry *const *)right)->program;
    return a != b ? strcmp(a->name, b->name) : compare_ids(left, right);
}

static int compare_states(const void *left, const void *right)
{
    const Entry *a = *(Entry *const *)left;
    const Entry *b = *(Entry *const *)right;
    if (a->state != b->state)
        return a->state - b->state;
    if (state_is_flaky(a->state) && entry_failure_rate(a) != entry_failure_rate(b))
        return entry_failure_rate(a) > entry_failure_rate(b) ? -1 : 1;
    return compare_programs(left, right);
}

void report_sort(Report *report, SortOrder order)
{
    static int (*const comparisons[])(const void *, const void *) = {[ORDER_BY_STATE] = compare_states,
                                                                     [ORDER_BY_PROGRAM] = compare_programs,
                                                                     [ORDER_BY_ID] = compare_ids};
    qsort(report->entries, report->entry_count, sizeof(Entry *), comparisons[order]);
}

size_t report_end_of_program(const Report *report, size_t first)
{
    size_t end = first;
    while (end < report->entry_count && report->entries[end]->program == report->entries[first]->program)
        end++;
    return end;
}

static bool any_in(const Totals *totals, State state)
{
    return totals->tests_in[state] > 0 || totals->others_in[state] > 0;
}

State report_state(const Report *report)
{
    const Totals *totals = &report->totals;
    if (any_in(totals, STATE_FAILED) || any_in(totals, STATE_FLAKY_FAILED))
        return STATE_FAILED;
    if (any_in(totals, STATE_UNFINISHED))
        return STATE_UNFINISHED;
    if (any_in(totals, STATE_FLAKY))
        return STATE_FLAKY;
    return totals->fewest_trials > 0 || any_in(totals, STATE_EXPECTED) ? STATE_PASSED : STATE_SKIPPED;
}
