/* Follows pointers through a binary's data, to the functions and strings that a table holds. */
#ifndef REPEAT_LIST_TABLES_H
#define REPEAT_LIST_TABLES_H

#include "inspect/list/call_graph.h"
#include "inspect/list/evidence.h"

/* `address` is that of a function or a string. */
typedef void TableVisitor(void *context, uint64_t address, unsigned evidence);

typedef struct TableWalker {
    const AddressSpace *space;
    const CallGraph *graph;
    TableVisitor *visit;
    void *context;
    uint8_t *seen; /* One bit for each word of the file. */
} TableWalker;

void table_walker_init(TableWalker *walker, const AddressSpace *space, const CallGraph *graph, Arena *arena);
/* Each table is gone through once, for whoever asks first, so the whole work is bounded by the size of the
 * file. */
void table_walk(TableWalker *walker, uint64_t address, unsigned evidence);

#endif
