/* For a command that starts several programs, such as ctest: whether another of them is to blame. */
#ifndef REPEAT_DIAGNOSE_CAUSES_OTHER_PROGRAMS_H
#define REPEAT_DIAGNOSE_CAUSES_OTHER_PROGRAMS_H

#include "inspect/diagnose/study.h"

/*
 * Right after a run that found the test. If none is to blame, later runs keep the programs that the driver
 * declares the test to depend on.
 */
bool other_programs_try(const Study *study);

#endif
