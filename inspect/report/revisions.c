#include "inspect/report/revisions.h"

#include <stdlib.h>

/* By falling Revision.number, so that the revision being read is usually at the front. */
struct HistoryNode {
    HistoryNode *next;
    RevisionCounts counts;
};

uint64_t count_sum(uint64_t a, uint64_t b)
{
    const uint64_t largest = UINT64_C(1) << 53;
    return a + b < largest ? a + b : largest;
}

static void add_to_nodes(History *history, Arena *arena, RevisionCounts added)
{
    HistoryNode **at = &history->nodes;
    while (*at != NULL && (*at)->counts.revision->number > added.revision->number)
        at = &(*at)->next;
    if (*at == NULL || (*at)->counts.revision != added.revision) {
        HistoryNode *node = arena_alloc(arena, 1, sizeof *node);
        *node = (HistoryNode){*at, {.revision = added.revision}};
        *at = node;
    }
    RevisionCounts *counts = &(*at)->counts;
    counts->passes = count_sum(counts->passes, added.passes);
    counts->failures = count_sum(counts->failures, added.failures);
}

void history_add(History *history, Arena *arena, Counts total, RevisionCounts added)
{
    if (history->first == NULL)
        history->first = added.revision;
    if (history->nodes == NULL && history->first != added.revision)
        add_to_nodes(history, arena, (RevisionCounts){history->first, total.passes, total.failures});
    if (history->nodes != NULL)
        add_to_nodes(history, arena, added);
}

bool history_is_mixed(const History *history, Counts total)
{
    for (const HistoryNode *node = history->nodes; node != NULL; node = node->next) {
        if (node->counts.passes > 0 && node->counts.failures > 0)
            return true;
    }
    return history->nodes == NULL && total.passes > 0 && total.failures > 0;
}

static int compare_ages(const void *left, const void *right)
{
    const Revision *a = ((const RevisionCounts *)left)->revision;
    const Revision *b = ((const RevisionCounts *)right)->revision;
    if (a->first_time != b->first_time)
        return a->first_time < b->first_time ? -1 : 1;
    return (a->number > b->number) - (a->number < b->number);
}

bool history_ends_well(const History *history)
{
    const HistoryNode *latest = history->nodes;
    for (const HistoryNode *node = history->nodes; node != NULL; node = node->next) {
        if (compare_ages(&node->counts, &latest->counts) > 0)
            latest = node;
    }
    return latest != NULL && latest->counts.failures == 0;
}

size_t history_list(const History *history, Counts total, RevisionCounts **list)
{
    size_t count = 0;
    for (const HistoryNode *node = history->nodes; node != NULL; node = node->next)
        count++;
    *list = calloc(count + 1, sizeof **list);
    if (*list == NULL)
        return 0;
    if (count == 0) {
        **list = (RevisionCounts){history->first, total.passes, total.failures};
        return history->first != NULL;
    }
    RevisionCounts *next = *list;
    for (const HistoryNode *node = history->nodes; node != NULL; node = node->next)
        *next++ = node->counts;
    qsort(*list, count, sizeof **list, compare_ages);
    return count;
}
