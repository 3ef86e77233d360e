/* Which of a module's functions have a hand in registering tests, judged by what they call. */
#ifndef REPEAT_LIST_CALL_GRAPH_H
#define REPEAT_LIST_CALL_GRAPH_H

#include "inspect/code/scan.h"

typedef enum Role {
    /* The first four belong to the frameworks' functions, and pass to all that call them, however indirectly.
     */
    ROLE_RUNS_CMOCKA = 1 << 0,
    ROLE_RUNS_LEGACY_CMOCKA = 1 << 1,
    ROLE_ADDS_CHECK_TESTS = 1 << 2,
    ROLE_ADDS_CHECK_FIXTURES = 1 << 3,
    ROLE_REGISTERS = (1 << 4) - 1,

    ROLE_ASSERTS = 1 << 4, /* Check's assertions, and their direct callers. */
    ROLE_FRAMEWORK = 1 << 5,
    ROLE_CALLS_FRAMEWORK = 1 << 6,     /* Calls a registering function of the framework directly. */
    ROLE_CALLS_FIXTURE_ADDER = 1 << 7, /* The same, for Check's fixtures. */
    ROLE_ASSISTS_CMOCKA = 1 << 8,      /* Called on the way to a run, so it may fill in the array. */
    ROLE_HOLDS_POINTERS = 1 << 9,      /* Takes the address of a function, or of data that is no string. */
} Role;

/* A function of a framework. The masks have one bit for each argument that is a test or a fixture. */
typedef struct EntryPoint {
    const char *name;
    unsigned roles;
    unsigned test_arguments;
    unsigned fixture_arguments;
} EntryPoint;

typedef struct CallGraph {
    Arena arena;
    unsigned *roles;  /* For each of the image's functions. */
    unsigned in_use;  /* The registering roles of the framework functions that are called. */
    uint64_t *starts; /* Sorted: the addresses in data that code refers to. */
    size_t start_count;
} CallGraph;

void call_graph_init(CallGraph *graph, const Image *image);
void call_graph_deinit(CallGraph *graph);

/* NULL for any other name. */
const EntryPoint *entry_point_named(const char *symbol_name);

#endif
