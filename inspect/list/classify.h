/* Whether a function whose address was taken is a test, a fixture or neither. */
#ifndef REPEAT_LIST_CLASSIFY_H
#define REPEAT_LIST_CLASSIFY_H

#include "inspect/dwarf/definitions.h"
#include "inspect/list/references.h"

typedef enum Kind { KIND_NEITHER, KIND_TEST, KIND_FIXTURE } Kind;

typedef struct Evidence {
    const Sighting *sighting;
    Signature signature;
    /* The holder registers another function as a test, so it is part of a suite whatever it calls. */
    bool holder_has_tests;
} Evidence;

Kind classify_for_cmocka(const Evidence *evidence);
Kind classify_for_check(const Evidence *evidence);

#endif
