/* What doctor prints for a single program: one fact to a line, each after its label. */
#ifndef REPEAT_DOCTOR_DETAILS_H
#define REPEAT_DOCTOR_DETAILS_H

#include "inspect/binary/executable/executable.h"

/* Returns the exit status. */
int details_print(const Executable *program, const char *path, bool as_json);
/* Tries the features that depend on the kernel and on libc. */
void details_print_machine(void);

#endif
