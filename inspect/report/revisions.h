/* The versions of the code that were tested, and how a test did in each. A zeroed History is empty and ready.
 */
#ifndef REPEAT_REPORT_REVISIONS_H
#define REPEAT_REPORT_REVISIONS_H

#include "preload/base/arena.h"

#include <stdbool.h>
#include <stdint.h>

typedef struct Revision Revision;

typedef struct RevisionCounts {
    const Revision *revision;
    uint64_t passes;
    uint64_t failures;
} RevisionCounts;

/* Linked by falling Revision.number, so that the revision being read is usually at the front. */
typedef struct HistoryNode {
    struct HistoryNode *next;
    RevisionCounts counts;
} HistoryNode;

struct Revision {
    const char *name;  /* "" for all the runs that have none */
    double first_time; /* when its first run started; 0 when unknown */
    uint32_t number;   /* in the order of reading */
    HistoryNode alone; /* names this revision, and has no counts */
};

/* Most tests see one revision, and then need no counts beside their totals. They share its `alone`. */
typedef struct History {
    HistoryNode *nodes;
} History;

static inline bool history_has_several(const History *history)
{
    return history->nodes != NULL && history->nodes->next != NULL;
}

/* The test's counts over all revisions, which the functions below need. */
typedef struct Counts {
    uint64_t passes;
    uint64_t failures;
} Counts;

/* Counts stop at 2^53, so that sums cannot wrap and JavaScript can hold them. */
uint64_t count_sum(uint64_t a, uint64_t b);

/* `total` does not yet include `added`. */
void history_add(History *history, Arena *arena, Counts total, RevisionCounts added);
/* Whether the test both passed and failed within one revision. */
bool history_is_mixed(const History *history, Counts total);
/* Whether the test has run in several revisions, and never failed in the latest. */
bool history_ends_well(const History *history);
/* The oldest revision first. Returns how many there are, or 0 without memory; the caller frees the list. */
size_t history_list(const History *history, Counts total, RevisionCounts **list);

#endif
