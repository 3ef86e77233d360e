/* Prints a diagnosis on stdout. */
#ifndef REPEAT_DIAGNOSE_FINDINGS_H
#define REPEAT_DIAGNOSE_FINDINGS_H

#include "inspect/diagnose/diagnosis.h"

void findings_print_text(const Runner *runner, const Diagnosis *diagnosis);
void findings_print_json(const Runner *runner, const Diagnosis *diagnosis);

#endif
