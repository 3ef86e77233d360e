/* Tells one build of a program from another, for runs whose revision nobody named. */
#ifndef REPEAT_EVENTS_BUILD_DIGEST_H
#define REPEAT_EVENTS_BUILD_DIGEST_H

#include <stdbool.h>
#include <stdint.h>

/*
 * A digest of the build IDs of this process's program and libraries, librepeat left out. A file without a
 * build ID counts by its contents. So does `program` when it is not what was loaded, as with a script.
 * Without `reads_files`, a file's size and time stand for its contents.
 */
uint64_t build_digest(const char *program, bool reads_files);

#endif
