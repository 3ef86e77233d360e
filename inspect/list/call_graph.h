/* Which of a binary's functions have a hand in registering tests, judged by what they call. */
#ifndef REPEAT_LIST_CALL_GRAPH_H
#define REPEAT_LIST_CALL_GRAPH_H

#include "inspect/binary/code/scan.h"
#include "preload/base/vector.h"

typedef enum Trait {
    /* These belong to the frameworks' functions, and pass to all that call them, however indirectly. */
    TRAIT_RUNS_CMOCKA = 1 << 0,
    TRAIT_RUNS_LEGACY_CMOCKA = 1 << 1,
    TRAIT_ADDS_CHECK_TESTS = 1 << 2,
    TRAIT_ADDS_CHECK_FIXTURES = 1 << 3,
    TRAIT_ADDS_GLIB_TESTS = 1 << 4,
    TRAIT_ADDS_CUNIT_TESTS = 1 << 5,
    TRAIT_RUNS_UNITY_TESTS = 1 << 6,
    TRAIT_REGISTERS = (1 << 7) - 1,

    TRAIT_ASSERTS = 1 << 7, /* Check's assertions, and their direct callers. */
    TRAIT_FRAMEWORK = 1 << 8,
    TRAIT_CALLS_FRAMEWORK = 1 << 9,      /* Calls a registering function of the framework directly. */
    TRAIT_CALLS_FIXTURE_ADDER = 1 << 10, /* The same, for Check's fixtures. */
    TRAIT_ASSISTS_CMOCKA = 1 << 11,      /* Called on the way to a run, so it may fill in the array. */
    TRAIT_HOLDS_POINTERS = 1 << 12,      /* Takes the address of a function, or of data that is no string. */
    TRAIT_PASSES_UNKNOWN_TEST =
        1 << 13, /* Gives the framework a test that comes from memory, or a whole table. */
} Trait;

/* A function of a framework. The masks have one bit for each argument that is a test or a fixture. */
typedef struct EntryPoint {
    const char *name;
    unsigned traits;
    unsigned test_arguments;
    unsigned fixture_arguments;
    unsigned label_arguments; /* The strings that name the test. */
} EntryPoint;

typedef struct CallGraph {
    Arena arena;
    unsigned *traits;        /* For each of the address space's functions. */
    unsigned in_use;         /* The registering traits of the framework functions that are called. */
    Vector(uint64_t) starts; /* Sorted: the addresses in data that code refers to. */
} CallGraph;

void call_graph_init(CallGraph *graph, const AddressSpace *space);
void call_graph_deinit(CallGraph *graph);

/* For a GLib or CUnit program's own helper: one bit for each parameter that it passes on as a fixture. */
unsigned call_graph_fixture_parameters(const CallGraph *graph, const AddressSpace *space,
                                       const Symbol *helper);

/* NULL for any other name. */
const EntryPoint *entry_point_named(const char *symbol_name);

#endif
