/* Whether a function whose address was taken is a test, a fixture or neither. */
#ifndef REPEAT_LIST_CLASSIFY_H
#define REPEAT_LIST_CLASSIFY_H

#include "inspect/dwarf/definitions.h"
#include "inspect/list/references.h"

typedef enum ItemKind { ITEM_NEITHER, ITEM_TEST, ITEM_FIXTURE } ItemKind;

typedef struct Candidate {
    const Reference *reference;
    Signature signature;
    /* The holder registers another function as a test, so it is part of a suite whatever it calls. */
    bool holder_has_tests;
} Candidate;

ItemKind classify_for_cmocka(const Candidate *candidate);
ItemKind classify_for_check(const Candidate *candidate);

#endif
