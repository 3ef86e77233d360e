/* The places where a module takes a function's address, each with the signs that it is being registered. */
#ifndef REPEAT_LIST_REFERENCES_H
#define REPEAT_LIST_REFERENCES_H

#include "inspect/list/call_graph.h"

typedef enum Sign {
    SIGN_NAMED = 1 << 0, /* Its own name is at hand as a string, as the frameworks' macros arrange. */
    SIGN_NAMED_AS_FIXTURE = 1 << 1, /* So is "SOMETHING_" and its name, as in CMocka's legacy macros. */
    SIGN_STORED = 1 << 2,           /* Written to memory, or found in a table. */
    SIGN_IN_VARIABLE = 1 << 3,      /* Found in a variable, which may be about anything. */
    SIGN_CMOCKA_TEST = 1 << 4,      /* By its place in what looks like an array of CMUnitTest. */
    SIGN_CMOCKA_FIXTURE = 1 << 5,
    SIGN_CHECK_TEST = 1 << 6,     /* By its place in what looks like a TTest. */
    SIGN_START_TEST = 1 << 7,     /* Its name is that of the TTest and "_fn". */
    SIGN_PASSED_AS_TEST = 1 << 8, /* To the framework. */
    SIGN_PASSED_AS_FIXTURE = 1 << 9,
    SIGN_PASSED_TO_REGISTRAR = 1 << 10,
    SIGN_PASSED_TO_FIXTURE_WRAPPER = 1 << 11,
    SIGN_IN_TABLE_FOR_FIXTURE_WRAPPER = 1 << 12,
    SIGN_PASSED_WITH_STRING = 1 << 13,
    SIGN_PASSED = 1 << 14, /* To any function. */
} Sign;

/* All that one function, the holder, does with the address of another, in its code or through its data. */
typedef struct Sighting {
    const Symbol *function;
    unsigned function_roles;
    size_t holder; /* The same number for the sightings of one holder, which lie side by side. */
    unsigned holder_roles;
    unsigned signs;
} Sighting;

typedef struct Sightings {
    Sighting *items;
    size_t count;
} Sightings;

/* Leaves out holders that neither register anything nor name a function. */
Sightings sightings_collect(const Image *image, const CallGraph *graph, Arena *arena);

#endif
