/* A TestOutcome with room for its strings. */
#ifndef REPEAT_RUNNER_STORED_OUTCOME_H
#define REPEAT_RUNNER_STORED_OUTCOME_H

#include "preload/ipc/assignment.h"

typedef struct StoredOutcome {
    TestOutcome outcome;
    char message[LONGEST_MESSAGE];
    char file[LONGEST_FILE];
} StoredOutcome;

/* Strings that are too long are cut. */
void outcome_store(StoredOutcome *stored, const TestOutcome *outcome);
/* Whether both are failures, but with different words. That happens when a test fails anew in a fast-forward.
 */
bool outcome_is_other_failure(const TestOutcome *first, const TestOutcome *second);

#endif
