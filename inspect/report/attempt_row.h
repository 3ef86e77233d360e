/* A test's attempts in order, in constant space: a row of the grid. A zeroed AttemptRow is empty and ready.
 */
#ifndef REPEAT_REPORT_ATTEMPT_ROW_H
#define REPEAT_REPORT_ATTEMPT_ROW_H

#include "inspect/lib/event.h"

#include <stdbool.h>
#include <stdint.h>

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

/* Puts an attempt at its place in its run, from 0, because several jobs and folded passes bring attempts out
 * of order. Places that nothing fills stay ATTEMPT_NOT_RUN. */
void attempt_row_put(AttemptRow *row, Arena *arena, AttemptResult result, uint64_t index, bool starts_run);
/* For attempts that did not fail and have no number: they lie between the failures since the last clean one.
 * The run has had `total` attempts with them. */
void attempt_row_fill(AttemptRow *row, Arena *arena, AttemptResult result, uint64_t total, bool starts_run);
/* Attempts in each cell: a power of two, which doubles whenever the cells run out. */
uint64_t attempt_row_stride(const AttemptRow *row);
size_t attempt_row_cell_count(const AttemptRow *row);
Cell attempt_row_cell(const AttemptRow *row, size_t index);

#endif
