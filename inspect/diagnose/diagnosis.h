/* Which experiments are made, in which order, and what follows when none of them names a cause. */
#ifndef REPEAT_DIAGNOSE_DIAGNOSIS_H
#define REPEAT_DIAGNOSE_DIAGNOSIS_H

#include "inspect/diagnose/study.h"

void diagnosis_make(Diagnosis *diagnosis, Runner *runner);

#endif
