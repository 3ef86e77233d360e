/* Finds a shared library where the dynamic loader would, without running the loader. */
#ifndef REPEAT_EXECUTABLE_LIBRARY_SEARCH_H
#define REPEAT_EXECUTABLE_LIBRARY_SEARCH_H

#include "inspect/executable/executable.h"

/* Opens the library that `requester` calls `name`. Files for another machine are passed over. */
bool library_open(ElfFile *library, const Executable *program, const LoadedFile *requester, const char *name);

#endif
