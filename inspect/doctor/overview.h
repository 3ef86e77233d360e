/* What doctor prints for several programs or a build folder: a table, and then the fixes. */
#ifndef REPEAT_DOCTOR_OVERVIEW_H
#define REPEAT_DOCTOR_OVERVIEW_H

#include <stddef.h>

/* Returns the exit status. */
int overview_print(char *const *paths, size_t count);

#endif
