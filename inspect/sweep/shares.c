/*
 * The programs are laid end to end, each as long as the time that it deserves, and that line is cut into
 * equal shares. So many small programs go to one shard, and a large one is hunted by several, with different
 * seeds.
 */
#include "inspect/sweep/shares.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Smaller parts come from rounding. */
static const double least_part = 1e-6;

/* By nothing that depends on the machine, or on the order in which a parallel driver started them. */
static int compare_programs(const void *first_item, const void *second_item)
{
    const SweptProgram *first = *(SweptProgram *const *)first_item;
    const SweptProgram *second = *(SweptProgram *const *)second_item;
    const int by_path = strcmp(first->path, second->path);
    if (by_path != 0 || first->tests.count == 0 || second->tests.count == 0)
        return by_path != 0 ? by_path : (first->tests.count > 0) - (second->tests.count > 0);
    const int by_test = strcmp(first->tests.items[0]->id, second->tests.items[0]->id);
    if (by_test != 0)
        return by_test;
    return first->identity < second->identity ? -1 : first->identity > second->identity;
}

/* A program gets no more time because the driver starts it once for each test. */
static void weigh_starts(Sweep *sweep)
{
    SweptProgram **programs = sweep->programs.items;
    for (size_t first = 0, end = 0; first < sweep->programs.count; first = end) {
        while (end < sweep->programs.count && strcmp(programs[end]->path, programs[first]->path) == 0)
            end++;
        double *processors = arena_alloc(&sweep->arena, HUNT_KINDS, sizeof(double));
        for (size_t i = first; i < end; i++) {
            programs[i]->weight = 1 / sqrt((double)(end - first));
            programs[i]->processors_of_file = processors;
        }
    }
}

/* Shards could not keep its runs apart from each other's, so it belongs to the first. */
static bool holds_lock(const SweptProgram *program)
{
    const Declarations *declared = &program->declarations;
    return declared->locks.count + declared->fixtures.count + declared->depends.count > 0 ||
           declared->name != NULL;
}

static double length_of(const SweptProgram *program)
{
    size_t asked = 0;
    VECTOR_EACH (test, &program->tests)
        asked += (*test)->is_asked;
    return program->weight * sqrt((double)asked);
}

size_t shares_assign(Sweep *sweep)
{
    if (sweep->programs.count > 0)
        qsort(sweep->programs.items, sweep->programs.count, sizeof(SweptProgram *), compare_programs);
    weigh_starts(sweep);
    double total = 0;
    double position = 0;
    VECTOR_EACH (program, &sweep->programs) {
        total += length_of(*program);
        position += holds_lock(*program) ? length_of(*program) : 0;
    }
    /* The first share grows to hold all programs with locks. */
    const double shard = (double)sweep->request.shard;
    const double count = (double)sweep->request.shard_count;
    const double first = fmax(total / count, position);
    const double each = count > 1 ? (total - first) / (count - 1) : 0;
    const double start = shard > 1 ? first + (shard - 2) * each : 0;
    const double end = first + (shard - 1) * each;
    size_t files = 0;
    const char *last_path = "";
    VECTOR_EACH (item, &sweep->programs) {
        SweptProgram *program = *item;
        const double length = length_of(program);
        double part = shard > 1 ? 0 : 1;
        if (!holds_lock(program) && length > 0) {
            part = (fmin(end, position + length) - fmax(start, position)) / length;
            position += length;
        }
        program->weight *= part > least_part ? part : 0;
        if (program->weight > 0 && strcmp(program->path, last_path) != 0) {
            files++;
            last_path = program->path;
        }
    }
    return files;
}
