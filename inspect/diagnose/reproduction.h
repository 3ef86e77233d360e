/* The shell command that shows the failure. */
#ifndef REPEAT_DIAGNOSE_REPRODUCTION_H
#define REPEAT_DIAGNOSE_REPRODUCTION_H

#include "inspect/diagnose/diagnosis.h"

/* `diagnosis->failing` must be set. */
void reproduction_add_command(Text *line, const Runner *runner, const Diagnosis *diagnosis);

#endif
