#include "inspect/report/history.h"

#include <string.h>

enum { PACKED_BITS = 4, PACKED_CELLS = 16, PACKED_MARK = 7, PACKED_STARTS_RUN = 8 };

static const uint64_t longest_history = UINT64_C(1) << 62;

struct LongHistory {
    uint64_t stride;
    Cell cells[MOST_CELLS];
};

const char *mark_name(Mark mark)
{
    static const char *const names[MARK_COUNT] = {"not run", "skipped", "passed", "unfinished",
                                                  "failure", "error",   "crash",  "timeout"};
    return names[mark];
}

Mark mark_from_result(const char *result)
{
    for (Mark mark = MARK_SKIPPED; mark < MARK_COUNT; mark++) {
        if (mark != MARK_UNFINISHED && strcmp(result, mark_name(mark)) == 0)
            return mark;
    }
    return MARK_ERROR;
}

static bool is_packed(const History *history)
{
    return history->length <= PACKED_CELLS;
}

uint64_t history_stride(const History *history)
{
    return is_packed(history) ? 1 : history->cells->stride;
}

size_t history_cell_count(const History *history)
{
    const uint64_t stride = history_stride(history);
    return (size_t)((history->length + stride - 1) / stride);
}

Cell history_cell(const History *history, size_t index)
{
    if (!is_packed(history))
        return history->cells->cells[index];
    const uint64_t bits = history->packed >> (index * PACKED_BITS);
    const Mark mark = (Mark)(bits & PACKED_MARK);
    return (Cell){mark_is_failure(mark), mark, (bits & PACKED_STARTS_RUN) != 0};
}

static void merge(Cell *into, Cell other)
{
    into->failures += other.failures;
    if (other.worst > into->worst)
        into->worst = other.worst;
}

static void double_stride(LongHistory *row)
{
    for (size_t i = 0; i < MOST_CELLS / 2; i++) {
        Cell pair = {0};
        merge(&pair, row->cells[2 * i]);
        merge(&pair, row->cells[2 * i + 1]);
        row->cells[i] = pair;
    }
    memset(row->cells + MOST_CELLS / 2, 0, sizeof row->cells / 2);
    row->stride *= 2;
}

static LongHistory *unpack(const History *history, Arena *arena)
{
    LongHistory *row = arena_alloc(arena, 1, sizeof *row);
    row->stride = 1;
    for (size_t i = 0; i < history->length; i++)
        row->cells[i] = history_cell(history, i);
    return row;
}

void history_add(History *history, Arena *arena, Mark mark, uint64_t count, bool starts_run)
{
    if (count > longest_history - history->length)
        return;
    const uint64_t end = history->length + count;
    if (end <= PACKED_CELLS) {
        for (; history->length < end; history->length++, starts_run = false) {
            const uint64_t bits = (uint64_t)mark | (starts_run ? PACKED_STARTS_RUN : 0);
            history->packed |= bits << (history->length * PACKED_BITS);
        }
        return;
    }
    LongHistory *row = is_packed(history) ? unpack(history, arena) : history->cells;
    history->cells = row;
    while (end > row->stride * MOST_CELLS)
        double_stride(row);
    for (; history->length < end; starts_run = false) {
        const uint64_t room = row->stride - history->length % row->stride;
        const uint64_t taken = room < end - history->length ? room : end - history->length;
        Cell *cell = &row->cells[history->length / row->stride];
        merge(cell, (Cell){mark_is_failure(mark) ? taken : 0, mark, false});
        cell->starts_run = starts_run && row->stride == 1;
        history->length += taken;
    }
}
