/* Chooses the sandbox of a diagnosis, and keeps it from being blamed on the test. */
#ifndef REPEAT_DIAGNOSE_SANDBOXING_H
#define REPEAT_DIAGNOSE_SANDBOXING_H

#include "inspect/diagnose/study.h"

/* After a traced run. If that was denied a change, later ones get a copy of the working folder. */
bool sandboxing_gives_copy(Runner *runner);
/* For a test whose first run has failed. It gets another kind of sandbox if it passes only there. */
bool sandboxing_finds_better(Runner *runner);
/* Concludes `unknown` if the system has no sandbox, so that no run may be made. */
bool sandboxing_is_missing(const Study *study);
/* Given a traced run, concludes `unknown` if it failed after the sandbox had denied it a change. */
bool sandboxing_is_in_the_way(const Study *study, Trace trace, Outcome outcome);
/* Adds to the finished diagnosis what the sandbox has kept it from learning. */
void sandboxing_qualify(const Study *study);

#endif
