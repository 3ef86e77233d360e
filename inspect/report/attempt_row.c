#include "inspect/report/attempt_row.h"

#include <string.h>

enum { PACKED_BITS = 5, PACKED_CELLS = 12, PACKED_RESULT = 15, PACKED_STARTS_RUN = 16 };

static const uint64_t longest_row = UINT64_C(1) << 53;

struct LongRow {
    uint64_t stride;
    uint64_t run_start; /* of the latest run */
    uint64_t clean_end; /* past the latest attempt of that run that did not fail */
    Cell cells[MOST_CELLS];
};

static bool is_packed(const AttemptRow *row)
{
    return row->length <= PACKED_CELLS;
}

uint64_t attempt_row_stride(const AttemptRow *row)
{
    return is_packed(row) ? 1 : row->cells->stride;
}

size_t attempt_row_cell_count(const AttemptRow *row)
{
    const uint64_t stride = attempt_row_stride(row);
    return (size_t)((row->length + stride - 1) / stride);
}

Cell attempt_row_cell(const AttemptRow *row, size_t index)
{
    if (!is_packed(row))
        return row->cells->cells[index];
    const uint64_t bits = row->packed >> (index * PACKED_BITS);
    const AttemptResult result = (AttemptResult)(bits & PACKED_RESULT);
    return (Cell){attempt_failed(result), result, (bits & PACKED_STARTS_RUN) != 0};
}

static void merge(Cell *into, Cell other)
{
    into->failures += other.failures;
    if (other.worst > into->worst)
        into->worst = other.worst;
}

static void double_stride(LongRow *wide)
{
    for (size_t i = 0; i < MOST_CELLS / 2; i++) {
        Cell pair = {0};
        merge(&pair, wide->cells[2 * i]);
        merge(&pair, wide->cells[2 * i + 1]);
        wide->cells[i] = pair;
    }
    memset(wide->cells + MOST_CELLS / 2, 0, sizeof wide->cells / 2);
    wide->stride *= 2;
}

static uint64_t latest_run_start(const AttemptRow *row)
{
    if (!is_packed(row))
        return row->cells->run_start;
    size_t start = row->length > 0 ? (size_t)row->length - 1 : 0;
    while (start > 0 && !attempt_row_cell(row, start).starts_run)
        start--;
    return start;
}

static LongRow *unpack(const AttemptRow *row, Arena *arena)
{
    LongRow *wide = arena_alloc(arena, 1, sizeof *wide);
    wide->stride = 1;
    wide->run_start = wide->clean_end = latest_run_start(row);
    for (size_t i = 0; i < row->length; i++)
        wide->cells[i] = attempt_row_cell(row, i);
    return wide;
}

static void extend(AttemptRow *row, Arena *arena, uint64_t length, bool starts_run)
{
    const uint64_t start = row->length;
    if (length <= start)
        return;
    if (length > PACKED_CELLS && is_packed(row))
        row->cells = unpack(row, arena);
    row->length = length;
    if (is_packed(row)) {
        row->packed |= (uint64_t)(starts_run ? PACKED_STARTS_RUN : 0) << (start * PACKED_BITS);
        return;
    }
    LongRow *wide = row->cells;
    while (length > wide->stride * MOST_CELLS)
        double_stride(wide);
    if (starts_run) {
        wide->run_start = wide->clean_end = start;
        wide->cells[start / wide->stride].starts_run = wide->stride == 1;
    }
}

static void mark(AttemptRow *row, size_t index, AttemptResult result)
{
    const AttemptResult before = attempt_row_cell(row, index).worst;
    if (!is_packed(row))
        merge(&row->cells->cells[index], (Cell){attempt_failed(result), result, false});
    else if (result > before)
        row->packed += (uint64_t)(result - before) << (index * PACKED_BITS);
}

void attempt_row_put(AttemptRow *row, Arena *arena, AttemptResult result, uint64_t index, bool starts_run)
{
    uint64_t at = (starts_run ? row->length : latest_run_start(row)) + index;
    /* A second result under one number must not hide the first. */
    if (at < row->length && attempt_row_stride(row) == 1 &&
        attempt_row_cell(row, (size_t)at).worst != ATTEMPT_NOT_RUN)
        at = row->length;
    if (index >= longest_row || at >= longest_row)
        return;
    extend(row, arena, at + 1, starts_run);
    mark(row, (size_t)(at / attempt_row_stride(row)), result);
    if (!is_packed(row) && (result == ATTEMPT_PASSED || result == ATTEMPT_SKIPPED) &&
        at >= row->cells->clean_end)
        row->cells->clean_end = at + 1;
}

void attempt_row_fill(AttemptRow *row, Arena *arena, AttemptResult result, uint64_t total, bool starts_run)
{
    const uint64_t start = starts_run ? row->length : latest_run_start(row);
    if (total == 0 || total > longest_row - start)
        return;
    extend(row, arena, start + total, starts_run);
    const uint64_t first = is_packed(row) ? start : row->cells->clean_end;
    for (uint64_t i = first / attempt_row_stride(row); i < attempt_row_cell_count(row); i++) {
        if (attempt_row_stride(row) > 1 || attempt_row_cell(row, (size_t)i).worst == ATTEMPT_NOT_RUN)
            mark(row, (size_t)i, result);
    }
    if (!is_packed(row))
        row->cells->clean_end = row->length;
}
