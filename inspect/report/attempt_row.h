/* A test's attempts in order, in constant space: a row of the grid. A zeroed AttemptRow is empty and ready.
 */
#ifndef REPEAT_REPORT_ATTEMPT_ROW_H
#define REPEAT_REPORT_ATTEMPT_ROW_H

#include "preload/base/arena.h"

#include <stdbool.h>
#include <stdint.h>

/* The results of the events, and the two ways to have none. */
typedef enum AttemptResult {
    ATTEMPT_NOT_RUN,
    ATTEMPT_SKIPPED,
    ATTEMPT_PASSED,
    ATTEMPT_UNFINISHED,
    ATTEMPT_FAILURE,
    ATTEMPT_ERROR,
    ATTEMPT_CRASH,
    ATTEMPT_TIMEOUT,
    ATTEMPT_RESULT_COUNT,
} AttemptResult;

static inline bool attempt_failed(AttemptResult result)
{
    return result >= ATTEMPT_FAILURE;
}

const char *attempt_result_name(AttemptResult result);
/* A result that we do not know is an error, never a pass. */
AttemptResult attempt_result_named(const char *name);

enum { MOST_CELLS = 64 };

typedef struct Cell {
    uint64_t failures;
    AttemptResult worst;
    bool starts_run;
} Cell;

typedef struct LongRow LongRow;

/* Nearly every test has few attempts, and those fit in a word. */
typedef struct AttemptRow {
    uint64_t length;
    union {
        uint64_t packed;
        LongRow *cells;
    };
} AttemptRow;

void attempt_row_add(AttemptRow *row, Arena *arena, AttemptResult result, uint64_t count, bool starts_run);
/* Attempts in each cell: a power of two, which doubles whenever the cells run out. */
uint64_t attempt_row_stride(const AttemptRow *row);
size_t attempt_row_cell_count(const AttemptRow *row);
Cell attempt_row_cell(const AttemptRow *row, size_t index);

#endif
