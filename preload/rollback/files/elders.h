/*
 * An elder is a process of the program that is older than the unit, such as a server that a setup started, or
 * a child of one. It is not rolled back, so neither are its changes to files.
 */
#ifndef REPEAT_ROLLBACK_FILES_ELDERS_H
#define REPEAT_ROLLBACK_FILES_ELDERS_H

#include <stdbool.h>
#include <sys/types.h>

/* Every process but `program` that is alive now is an elder. */
void elders_mark(pid_t program);
bool elders_include(pid_t thread);

#endif
