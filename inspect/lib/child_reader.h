/* Corrupt DWARF can crash libdwarf or make it loop, so files are read in a child process. */
#ifndef REPEAT_LIB_CHILD_READER_H
#define REPEAT_LIB_CHILD_READER_H

#include "inspect/lib/problem.h"

typedef int Reading(void *context);

/*
 * Returns the exit status that `work` gave. If it crashed or ran out of time, says so of `path` in `problem`.
 * `work` should print only when it has finished reading.
 */
int child_reader_run(Reading *work, void *context, const char *path, Problem *problem);

#endif
