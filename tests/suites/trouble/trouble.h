/*
 * A test program that keeps count without a system call, so that no fault can falsify its record.
 *
 * Suite `first` holds tests a and b, and suite `second` holds c. The variables A, B and C say what each call
 * of a test does, as in `fail,print+pass,hang`; the last entry holds for all later calls. BEFORE and AFTER
 * are main()'s own turns. FIRST renames the first suite.
 *
 * Calls are recorded in the file `journal`, which must exist.
 */
#ifndef TROUBLE_H
#define TROUBLE_H

#include <stdbool.h>

/* Returns the name of the first suite. */
const char *trouble_begin(void);
/* Whether this call of the test passes. */
bool trouble_call(char test);
void trouble_end(void);

#endif
