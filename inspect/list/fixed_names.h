/* Tests and fixtures that a framework finds by their names: GoogleTest's methods, and Unity's setUp and
 * tearDown. */
#ifndef REPEAT_LIST_FIXED_NAMES_H
#define REPEAT_LIST_FIXED_NAMES_H

#include "inspect/list/classify.h"
#include "preload/base/vector.h"

typedef struct FixedName {
    ItemKind kind;
    const char *framework;
    const char *name;
    Definition definition;
    bool is_whole_id; /* The ID of a test with parameters or types has more parts than its name. */
} FixedName;

typedef Vector(FixedName) FixedNames;

/* The strings live as long as both the binary and the arena. */
FixedNames fixed_names_find(Binary *binary, const SymbolList *variables, bool runs_unity, Arena *arena,
                            Problem *problem);

#endif
