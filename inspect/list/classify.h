/* Whether a function whose address was taken is a test, a fixture or neither. */
#ifndef REPEAT_LIST_CLASSIFY_H
#define REPEAT_LIST_CLASSIFY_H

#include "inspect/binary/dwarf/definitions.h"
#include "inspect/list/references.h"

typedef enum ItemKind { ITEM_NEITHER, ITEM_TEST, ITEM_FIXTURE } ItemKind;

typedef struct Candidate {
    const Reference *reference;
    Signature signature;
    /* The holder registers another function as a test, so it is part of a suite whatever it calls. */
    bool holder_has_tests;
} Candidate;

typedef struct Classifier {
    const char *framework; /* Its word in events. */
    unsigned traits;       /* A binary that calls one of these functions uses it. */
    ItemKind (*classify)(const Candidate *candidate);
} Classifier;

enum { CLASSIFIER_COUNT = 5 };

/* GoogleTest has none: its tests are known by their symbols. */
extern const Classifier classifiers[CLASSIFIER_COUNT];

#endif
