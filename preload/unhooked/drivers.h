/* Tells the tests that ctest, meson test, automake and prove start from their compilers and helpers. */
#ifndef REPEAT_UNHOOKED_DRIVERS_H
#define REPEAT_UNHOOKED_DRIVERS_H

#include "preload/contract/driver_marks.h"

#include <stdbool.h>

typedef struct DriverTest {
    bool is_test;
    TapUse tap;
    bool is_meant_to_fail; /* only automake lets that be seen */
} DriverTest;

/* For a process that was started with `own_arguments`, or forked from one, and is about to exec. */
DriverTest driver_test_of(char *const *own_arguments, char *const *arguments, char *const *environment);

/* Whether a driver or make has left its variables in the environment. */
bool driver_is_above(char *const *environment);

#endif
