/* Finds a shared library where the dynamic loader would, without running the loader. */
#ifndef REPEAT_BINARY_EXECUTABLE_LIBRARY_SEARCH_H
#define REPEAT_BINARY_EXECUTABLE_LIBRARY_SEARCH_H

#include "inspect/binary/executable/loaded_file.h"

/*
 * Opens the library that `requester` calls `name`. Files for another machine are passed over.
 * `wrapper_path` is what a libtool wrapper puts before LD_LIBRARY_PATH, or NULL.
 */
bool library_open(ElfFile *library, const LoadedFile *requester, const char *name, const char *wrapper_path);

#endif
