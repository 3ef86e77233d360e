/* The whole IDs of tests, where the function that registers them also names their suite. */
#ifndef REPEAT_LIST_TEST_IDS_H
#define REPEAT_LIST_TEST_IDS_H

#include "inspect/list/references.h"

/* Fills in `id` in the references. It leaves out what it is not sure of. */
void test_ids_find(const AddressSpace *space, const CallGraph *graph, References *references, Arena *arena);

#endif
