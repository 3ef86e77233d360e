/* The tests and fixtures that a program registers. */
#ifndef REPEAT_LIST_LISTING_H
#define REPEAT_LIST_LISTING_H

#include "inspect/binary/executable/executable.h"
#include "inspect/list/classify.h"
#include "preload/base/vector.h"

typedef struct Item {
    ItemKind kind;
    const char *framework;
    const char *name;     /* As the source has it. */
    const char *function; /* What the framework's macro made of that, such as NAME_fn or TestBody. */
    const char *label;    /* The string that it is registered under, where that is known. */
    const char *id;       /* A test's whole ID, where that is known. */
    const char *file;     /* NULL without DWARF. */
    uint64_t line;
    uint64_t address;
} Item;

typedef struct Listing {
    Arena arena;
    Vector(Item) all;         /* Tests, then fixtures; each by file, line and name. */
    Vector(Problem) warnings; /* Why the list may be short, or lack places. */
} Listing;

/* The listing owns its strings. Release it after a failure too. */
bool listing_init(Listing *listing, const Executable *program, Problem *problem);
void listing_deinit(Listing *listing);

#endif
