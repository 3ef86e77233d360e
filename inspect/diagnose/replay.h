/* The shell command that shows the failure. */
#ifndef REPEAT_DIAGNOSE_REPLAY_H
#define REPEAT_DIAGNOSE_REPLAY_H

#include "inspect/diagnose/diagnosis.h"

/* `diagnosis->failing` must be set. */
void replay_add_command(Text *command, const Lab *lab, const Diagnosis *diagnosis);

#endif
