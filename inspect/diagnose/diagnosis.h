/* Which experiments are made, in which order, and what follows from them. */
#ifndef REPEAT_DIAGNOSE_DIAGNOSIS_H
#define REPEAT_DIAGNOSE_DIAGNOSIS_H

#include "inspect/diagnose/designs.h"

typedef enum Confidence { CONFIDENCE_LOW, CONFIDENCE_MEDIUM, CONFIDENCE_HIGH } Confidence;

typedef struct Diagnosis {
    Experiment experiments[EXPERIMENT_COUNT];
    Cause cause;
    Confidence confidence;
    const char *explanation;
    TestList culprits;
    const Experiment *decisive; /* the one that the cause rests on, if a comparison settled it */
    const Experiment *failing;  /* one that shows the failure; NULL when none did */
} Diagnosis;

void diagnosis_make(Diagnosis *diagnosis, Runner *runner);

#endif
