/* The places where a binary takes a function's address, each with the evidence that it is being registered.
 */
#ifndef REPEAT_LIST_REFERENCES_H
#define REPEAT_LIST_REFERENCES_H

#include "inspect/list/call_graph.h"
#include "inspect/list/evidence.h"

/* All that one function, the holder, does with the address of another, in its code or through its data. */
typedef struct Reference {
    const Symbol *function;
    unsigned function_traits;
    size_t holder; /* The same number for the references of one holder, which lie side by side. */
    const Symbol *holder_function; /* NULL for an exported table. */
    unsigned holder_traits;
    unsigned evidence;
    const char *label; /* The name under which it is first registered as a test, or NULL. */
    const char *id;    /* Its whole ID there, if test_ids_find() knows it. */
} Reference;

typedef Vector(Reference) References;

/* Leaves out holders that neither register anything nor name a function. */
References references_collect(const AddressSpace *space, const CallGraph *graph, Arena *arena);

#endif
