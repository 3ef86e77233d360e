/* How `repeat-inspect doctor` has the library run a test of its own, on a machine that may have no framework.
 */
#ifndef REPEAT_CONTRACT_TRIAL_H
#define REPEAT_CONTRACT_TRIAL_H

#include <stdbool.h>

#define TRIAL_ENTRY "librepeat_run_trial"

/*
 * Call it first thing in main(), with main()'s arguments. It attempts `test` as the settings say, and is true
 * if that ends green.
 */
bool librepeat_run_trial(char **arguments, bool (*test)(void));

#endif
