#include "inspect/report/attempt_row.h"

#include <string.h>

enum { PACKED_BITS = 5, PACKED_CELLS = 12, PACKED_RESULT = 15, PACKED_STARTS_RUN = 16 };

static const uint64_t longest_row = UINT64_C(1) << 62;

struct LongRow {
    uint64_t stride;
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

static LongRow *unpack(const AttemptRow *row, Arena *arena)
{
    LongRow *wide = arena_alloc(arena, 1, sizeof *wide);
    wide->stride = 1;
    for (size_t i = 0; i < row->length; i++)
        wide->cells[i] = attempt_row_cell(row, i);
    return wide;
}

void attempt_row_add(AttemptRow *row, Arena *arena, AttemptResult result, uint64_t count, bool starts_run)
{
    if (count > longest_row - row->length)
        return;
    const uint64_t end = row->length + count;
    if (end <= PACKED_CELLS) {
        for (; row->length < end; row->length++, starts_run = false) {
            const uint64_t bits = (uint64_t)result | (starts_run ? PACKED_STARTS_RUN : 0);
            row->packed |= bits << (row->length * PACKED_BITS);
        }
        return;
    }
    LongRow *wide = is_packed(row) ? unpack(row, arena) : row->cells;
    row->cells = wide;
    while (end > wide->stride * MOST_CELLS)
        double_stride(wide);
    for (; row->length < end; starts_run = false) {
        const uint64_t room = wide->stride - row->length % wide->stride;
        const uint64_t taken = room < end - row->length ? room : end - row->length;
        Cell *cell = &wide->cells[row->length / wide->stride];
        merge(cell, (Cell){attempt_failed(result) ? taken : 0, result, false});
        cell->starts_run = starts_run && wide->stride == 1;
        row->length += taken;
    }
}
