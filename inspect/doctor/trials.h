/* Learns what works on this machine, by having the library retry and repeat small tests that check it. */
#ifndef REPEAT_DOCTOR_TRIALS_H
#define REPEAT_DOCTOR_TRIALS_H

#include "preload/base/text.h"

#include <stdbool.h>

typedef enum Feature {
    FEATURE_SNAPSHOTS,
    FEATURE_FILE_ROLLBACK,
    FEATURE_IN_PLACE,
    FEATURE_SANDBOX,
    FEATURE_COUNT
} Feature;

/* False, with the reason, if the feature did not do its job. */
bool trial_run(Feature feature, Text *why_not);

/* With this option and a trial's name, doctor is that trial's test program. */
#define TRIAL_OPTION "--trial"

/* `arguments` are those of main(). Returns the exit status. */
int trial_main(const char *name, char **arguments);

#endif
