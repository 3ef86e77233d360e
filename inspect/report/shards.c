/*
 * Shards share no identifier. A hunt is taken to be the runs with one program name, one shard count and one
 * set of tests, which keeps different programs of the same name apart. A run that was killed, or had no
 * attempt in its share, shows no full set of tests: it fills its place in any hunt of that name and count.
 */
#include "inspect/report/shards.h"

#include <stdlib.h>
#include <string.h>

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

void shards_check(Report *report)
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
