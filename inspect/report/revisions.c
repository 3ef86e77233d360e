#include "inspect/report/revisions.h"

#include <stdlib.h>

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
    if (history->nodes == NULL)
        history->nodes = (HistoryNode *)&added.revision->alone;
    if (!history_has_several(history)) {
        const Revision *only = history->nodes->counts.revision;
        if (only == added.revision)
            return;
        history->nodes = NULL;
        add_to_nodes(history, arena, (RevisionCounts){only, total.passes, total.failures});
    }
    add_to_nodes(history, arena, added);
}

bool history_is_mixed(const History *history, Counts total)
{
    for (const HistoryNode *node = history->nodes; node != NULL; node = node->next) {
        if (node->counts.passes > 0 && node->counts.failures > 0)
            return true;
    }
    return !history_has_several(history) && total.passes > 0 && total.failures > 0;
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
    return history_has_several(history) && latest->counts.failures == 0;
}

size_t history_list(const History *history, Counts total, RevisionCounts **list)
{
    size_t count = 0;
    for (const HistoryNode *node = history->nodes; node != NULL; node = node->next)
        count++;
    *list = calloc(count + 1, sizeof **list);
    if (*list == NULL)
        return 0;
    if (count == 1) {
        **list = (RevisionCounts){history->nodes->counts.revision, total.passes, total.failures};
        return 1;
    }
    RevisionCounts *next = *list;
    for (const HistoryNode *node = history->nodes; node != NULL; node = node->next)
        *next++ = node->counts;
    qsort(*list, count, sizeof **list, compare_ages);
    return count;
}
