/* Inside ctest, meson test, automake or prove: tells their tests from their compilers and helpers. */
#ifndef REPEAT_UNHOOKED_DRIVERS_H
#define REPEAT_UNHOOKED_DRIVERS_H

#include "preload/contract/drivers.h"

#include <stdbool.h>

typedef struct DriverTest {
    bool is_test;
    bool may_print_tap;
    DriverTerms terms;
} DriverTest;

/* For ctest and meson, when they have been loaded. */
void driver_prepare(Driver driver, char *const *words);

/* False in most programs, and quick. */
bool driver_may_start_tests(void);
/*
 * For a process that is about to start a program in its working folder. `has_one_output` says that the
 * program's stdout and stderr will lead to the same place.
 */
DriverTest driver_test_of(Arena *arena, char *const *arguments, char *const *environment,
                          bool has_one_output);

#endif
