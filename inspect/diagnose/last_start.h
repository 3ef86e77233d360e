/* For `diagnose ID` without a command: how the test's program was started, by repeat-run's history. */
#ifndef REPEAT_DIAGNOSE_LAST_START_H
#define REPEAT_DIAGNOSE_LAST_START_H

#include "preload/base/arena.h"
#include "preload/base/text.h"

/*
 * Executes the command line `argv` again, with that program after it, and in its folder and with its
 * variables. Returns only on failure, with the cause in `error`.
 */
void diagnose_last_start(Arena *arena, const char *test, char *const *argv, Text *error);

#endif
