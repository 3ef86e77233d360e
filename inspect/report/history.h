/* A test's attempts in order, in constant space: a row of the grid. A zeroed History is empty and ready. */
#ifndef REPEAT_REPORT_HISTORY_H
#define REPEAT_REPORT_HISTORY_H

#include "preload/support/arena.h"

#include <stdbool.h>
#include <stdint.h>

/* The results of the events, and the two ways to have none. */
typedef enum Mark {
    MARK_NOT_RUN,
    MARK_SKIPPED,
    MARK_PASSED,
    MARK_UNFINISHED,
    MARK_FAILURE,
    MARK_ERROR,
    MARK_CRASH,
    MARK_TIMEOUT,
    MARK_COUNT,
} Mark;

static inline bool mark_is_failure(Mark mark)
{
    return mark >= MARK_FAILURE;
}

const char *mark_name(Mark mark);
/* A result that we do not know is an error, never a pass. */
Mark mark_from_result(const char *result);

enum { MOST_CELLS = 64 };

typedef struct Cell {
    uint64_t failures;
    Mark worst;
    bool starts_run;
} Cell;

typedef struct LongHistory LongHistory;

/* Nearly every test has few attempts, and those fit in a word. */
typedef struct History {
    uint64_t length;
    union {
        uint64_t packed;
        LongHistory *cells;
    };
} History;

void history_add(History *history, Arena *arena, Mark mark, uint64_t count, bool starts_run);
/* Attempts in each cell: a power of two, which doubles whenever the cells run out. */
uint64_t history_stride(const History *history);
size_t history_cell_count(const History *history);
Cell history_cell(const History *history, size_t index);

#endif
