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

void attempt_row_add(AttemptRow *row, Arena *arena, AttemptResult result, uint64_t count, bool starts_run);
/* Attempts in each cell: a power of two, which doubles whenever the cells run out. */
uint64_t attempt_row_stride(const AttemptRow *row);
size_t attempt_row_cell_count(const AttemptRow *row);
Cell attempt_row_cell(const AttemptRow *row, size_t index);

#endif
