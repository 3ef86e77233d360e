/*
 * Finds tests that fail because of another program of the same command.
 *
 * A survey shows which programs use the same file or port. That alone proves nothing, so each such pair is
 * run in turn and overlapping, as far as its driver allows, and compared with runs of the victim alone.
 */
#ifndef REPEAT_BETWEEN_SEARCH_H
#define REPEAT_BETWEEN_SEARCH_H

#include "inspect/between/trial.h"
#include "preload/contract/patterns/pattern.h"

typedef enum ClashKind { CLASH_POLLUTED, CLASH_NEEDS_EARLIER, CLASH_COLLISION, CLASH_KIND_COUNT } ClashKind;

typedef struct RunCount {
    uint64_t runs;
    uint64_t failures;
} RunCount;

typedef struct Clash {
    ClashKind kind;
    const NeighbourTest *test;
    const Neighbour *other;
    const char *culprit; /* the other's test that uses the resource; NULL if that is done outside its tests */
    const char *resource; /* from the victim's working folder, if it lies in that */
    Failure symptom;
    RunCount with; /* the other program */
    RunCount without;
    bool is_certain; /* false if the time ran out early */
    const char *command;
} Clash;

typedef struct SearchRequest {
    const PatternList *only; /* the tests to look at; NULL for all */
    /* Ends at the first clash. It also counts a test's need for another where a script always meets that. */
    bool wants_one;
} SearchRequest;

typedef struct SearchResult {
    Vector(Clash) clashes;
    const char *gap; /* what was not tried, and why; NULL for nothing */
} SearchResult;

/* Everything is in the bench's arena. */
SearchResult search_between(Bench *bench, Neighbours neighbours, SearchRequest request);

typedef struct ClashWords {
    const char *cause;
    const char *explanation;
    const char *remedy;
    const char *experiment;
    const char *control;
} ClashWords;

ClashWords clash_words(Arena *arena, const Clash *clash);

#endif
