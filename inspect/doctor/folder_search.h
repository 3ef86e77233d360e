/* Finds the programs in a build folder. */
#ifndef REPEAT_DOCTOR_FOLDER_SEARCH_H
#define REPEAT_DOCTOR_FOLDER_SEARCH_H

#include "inspect/lib/problem.h"
#include "preload/base/arena.h"

typedef void PathVisitor(void *context, const char *path);

/*
 * Visits, in the order of their names, the executable ELF files and libtool wrappers at any depth. It follows
 * no link to a folder, and leaves out hidden folders and those where build systems try the compiler. A folder
 * that cannot be read goes to `problem`, and the search goes on. The paths lie in `arena`.
 */
void folder_search(const char *folder, Arena *arena, PathVisitor *visit, void *context, Problem *problem);

#endif
