/* The programs that one command starts, and what their driver declares about running them together. */
#ifndef REPEAT_BETWEEN_NEIGHBOURS_H
#define REPEAT_BETWEEN_NEIGHBOURS_H

#include "inspect/drivers/declarations.h"
#include "preload/base/table.h"
#include "preload/contract/drivers.h"

typedef struct NeighbourTest {
    const char *id;
    const char *unit;
    const char *program; /* the path of the one that holds it, behind any wrapper */
    const char *program_name;
} NeighbourTest;

/* A driver's test with its wrappers, which may take a lock or make a folder; or else one test program. */
typedef struct Neighbour {
    const char *name;
    const char *program_name; /* of the test program in a driver's test; may be NULL */
    const char *path;
    Invocation invocation; /* without our own variables */
    DriverTerms terms;
    Declarations declarations;
    bool has_parallel_driver;
    Vector(struct Neighbour *) awaited; /* by declaration, also through others */

    /* In the command's own run: */
    size_t position;
    double began;
    double ended;
    bool has_failed;

    Vector(NeighbourTest *) tests; /* that were seen in any run */
    Table(NeighbourTest) tests_by_id;
    bool is_wanted;       /* it may hold a test that was asked for */
    Words made_folders;   /* that the command had made for it, and has removed */
    Nanoseconds duration; /* alone; 0 until it has been surveyed */
} Neighbour;

typedef Vector(Neighbour *) Neighbours;

/* From the events and notes of a run with VARIABLE_WANTS_INVOCATIONS. */
Neighbours neighbours_read(Arena *arena, const char *events);
void neighbours_release(Neighbours neighbours);
/* Keeps a copy, unless it has a test of that ID. */
const NeighbourTest *neighbour_learn_test(Arena *arena, Neighbour *neighbour, const NeighbourTest *seen);

bool neighbour_awaits(const Neighbour *later, const Neighbour *earlier);
/* Whether the driver may start either one first. */
bool neighbours_have_free_order(const Neighbour *first, const Neighbour *second);
bool neighbours_may_overlap(const Neighbour *first, const Neighbour *second);
/* False when one of them belongs to a fixture of the other, or they need different parts of one. */
bool neighbours_fit_in_one_trial(const Neighbour *first, const Neighbour *second);

#endif
