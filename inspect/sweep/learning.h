/* Runs the project's own command once, and learns its test programs, their tests and how long these take. */
#ifndef REPEAT_SWEEP_LEARNING_H
#define REPEAT_SWEEP_LEARNING_H

#include "inspect/sweep/sweep.h"

/* False, having said why, when there is no test to hunt and nothing has failed. */
bool learn_programs(Sweep *sweep);

#endif
