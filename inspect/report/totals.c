#include "inspect/report/totals.h"

#include "inspect/report/report.h"
#include "inspect/report/runs.h"

#include <stdlib.h>
#include <string.h>

/* Checks that the shards of each hunt are all there, once each. */

enum { MOST_RANGES_NAMED = 20 };

typedef struct Runs {
    const ProgramRun **items;
    size_t count;
} Runs;

/* Shard numbers as text: "2, 5-9". */
typedef struct Numbers {
    Text text;
    uint64_t count;
    size_t ranges;
} Numbers;

static uint64_t tests_of(const ProgramRun *run)
{
    return run->finished ? run->tests_hash : 0;
}

static int compare_numbers(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int compare_families(const ProgramRun *a, const ProgramRun *b)
{
    const int order = strcmp(a->program->name, b->program->name);
    return order != 0 ? order : compare_numbers(a->shard_count, b->shard_count);
}

static int compare_hunts(const ProgramRun *a, const ProgramRun *b)
{
    const int order = compare_families(a, b);
    return order != 0 ? order : compare_numbers(tests_of(a), tests_of(b));
}

static int compare_shards(const ProgramRun *a, const ProgramRun *b)
{
    return compare_numbers(a->shard, b->shard);
}

static int compare_runs(const void *left, const void *right)
{
    const ProgramRun *a = *(const ProgramRun *const *)left;
    const ProgramRun *b = *(const ProgramRun *const *)right;
    int order = compare_hunts(a, b);
    if (order == 0)
        order = compare_shards(a, b);
    return order != 0 ? order : strcmp(a->argument_digest.text, b->argument_digest.text);
}

/* Takes from the front of `runs`, which is not empty, those that compare equal to the first. */
static Runs take_equal(Runs *runs, int (*compare)(const ProgramRun *a, const ProgramRun *b))
{
    Runs taken = {runs->items, 1};
    while (taken.count < runs->count && compare(taken.items[0], taken.items[taken.count]) == 0)
        taken.count++;
    runs->items += taken.count;
    runs->count -= taken.count;
    return taken;
}

static Runs take_shard(Runs *runs, uint64_t shard)
{
    return runs->count > 0 && runs->items[0]->shard == shard ? take_equal(runs, compare_shards) : (Runs){0};
}

static size_t count_command_lines(Runs shard)
{
    size_t count = 0;
    for (size_t i = 0; i < shard.count; i++)
        count += i == 0 ||
                 strcmp(shard.items[i]->argument_digest.text, shard.items[i - 1]->argument_digest.text) != 0;
    return count;
}

static void add_range(Numbers *numbers, uint64_t first, uint64_t last)
{
    if (first > last)
        return;
    numbers->count += last - first + 1;
    if (numbers->ranges == MOST_RANGES_NAMED)
        text_add(&numbers->text, " and more");
    if (numbers->ranges++ >= MOST_RANGES_NAMED)
        return;
    text_printf(&numbers->text, "%s%ju", numbers->ranges > 1 ? ", " : "", (uintmax_t)first);
    if (last > first)
        text_printf(&numbers->text, "-%ju", (uintmax_t)last);
}

static void report_numbers(Report *report, const ProgramRun *run, Numbers *numbers, const char *title,
                           AttemptResult result, const char *what)
{
    if (numbers->count > 0) {
        Text message = {0};
        text_printf(&message, "%s %s of %ju %s %s", numbers->count == 1 ? "shard" : "shards",
                    text_string(&numbers->text), (uintmax_t)run->shard_count,
                    numbers->count == 1 ? "is" : "are", what);
        /* That each shard's own command succeeded says nothing of the others. */
        Entry *entry = report_entry(report, run->program, ENTRY_RUN, title);
        report_remark(report, entry, run, result, text_string(&message));
        report_red(report,
                   (RedResult){entry, NULL, result == ATTEMPT_UNFINISHED ? NOT_RED : RED_OWN_FAILURE});
        text_release(&message);
    }
    text_release(&numbers->text);
}

static uint64_t first_shard(Runs runs)
{
    return runs.count == 0 ? UINT64_MAX : runs.items[0]->shard;
}

static void check_hunt(Report *report, Runs hunt, Runs fillers)
{
    const ProgramRun *sample = hunt.items[0];
    /* A program that is hunted with two command lines needs each shard twice. */
    size_t needed = 1;
    for (Runs rest = hunt; rest.count > 0 && tests_of(sample) != 0;) {
        const size_t count = count_command_lines(take_equal(&rest, compare_shards));
        needed = count > needed ? count : needed;
    }
    Numbers missing = {0};
    Numbers doubled = {0};
    uint64_t expected = 1;
    while (hunt.count > 0 || fillers.count > 0) {
        const uint64_t shard =
            first_shard(hunt) < first_shard(fillers) ? first_shard(hunt) : first_shard(fillers);
        const Runs own = take_shard(&hunt, shard);
        const size_t distinct = count_command_lines(own);
        const bool enough = distinct + take_shard(&fillers, shard).count >= needed;
        add_range(&missing, expected, enough ? shard - 1 : shard);
        if (own.count > distinct && tests_of(sample) != 0)
            add_range(&doubled, shard, shard);
        expected = shard + 1;
    }
    add_range(&missing, expected, sample->shard_count);
    report_numbers(report, sample, &missing, "(missing shard)", ATTEMPT_UNFINISHED, "missing");
    report_numbers(report, sample, &doubled, "(doubled shard)", ATTEMPT_ERROR,
                   "doubled, so some attempts are counted more than once");
}

/* Adds a run problem for each hunt with a missing or doubled shard. */
static void shards_check(Report *report)
{
    Runs runs = {arena_alloc(&report->arena, report->program_run_count, sizeof(ProgramRun *)), 0};
    for (const ProgramRun *run = report->last_run; run != NULL; run = run->earlier) {
        if (run->shard_count > 1)
            runs.items[runs.count++] = run;
    }
    qsort(runs.items, runs.count, sizeof(ProgramRun *), compare_runs);
    while (runs.count > 0) {
        Runs family = take_equal(&runs, compare_families);
        const Runs fillers = tests_of(family.items[0]) == 0 ? take_equal(&family, compare_hunts) : (Runs){0};
        if (family.count == 0 && fillers.count > 0)
            check_hunt(report, fillers, (Runs){0});
        while (family.count > 0)
            check_hunt(report, take_equal(&family, compare_hunts), fillers);
    }
}

static bool is_mixed(const Entry *entry)
{
    if (entry_failures(entry) == 0)
        return false;
    /* Passing in one program and failing in another of the same name is not flakiness. */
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
    if (entry_is_muted(entry))
        return entry_ruling(entry).muted_passes > 0 ? STATE_MUTED_PASSING : STATE_MUTED;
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
        totals->interruptions += entry->kind == ENTRY_RUN && strcmp(entry->id, INTERRUPTED_TITLE) == 0 &&
                                 entry->state < STATE_EXPECTED;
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

/* Warns only when such a program has a failure. The same checkout in two folders is common, and harmless
 * while all passes. */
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
                           history_ends_well(&entry->history) &&
                           entry->problems->last_failed->run->number != entry->last_run;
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

typedef enum Urgency { FAILED_ITSELF, FAILED_WITH_UNIT, FAILED_EARLIER, MENDED, FAILED_NOTHING } Urgency;

static Urgency urgency_of(const Entry *entry)
{
    if (!state_is_red(entry->state))
        return FAILED_NOTHING;
    if (entry->is_mended)
        return MENDED;
    const bool has_passed_since = entry_failures(entry) > 0 && entry->has_passed_in_run &&
                                  entry->problems->last_failed->run->number != entry->last_run;
    return has_passed_since                   ? FAILED_EARLIER
           : entry_failed_a_run_itself(entry) ? FAILED_ITSELF
                                              : FAILED_WITH_UNIT;
}

static int compare_states(const void *left, const void *right)
{
    const Entry *a = *(Entry *const *)left;
    const Entry *b = *(Entry *const *)right;
    if (urgency_of(a) != urgency_of(b))
        return urgency_of(a) < urgency_of(b) ? -1 : 1;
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
    return totals->fewest_trials > 0 || any_in(totals, STATE_EXPECTED) || any_in(totals, STATE_MUTED)
               ? STATE_PASSED
               : STATE_SKIPPED;
}
