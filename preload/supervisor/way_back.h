/* Says under REPEAT_VERBOSE how the attempts of a hunt get their clean start, and why. */
#ifndef REPEAT_SUPERVISOR_WAY_BACK_H
#define REPEAT_SUPERVISOR_WAY_BACK_H

#include "preload/ipc/protocol.h"
#include "preload/supervisor/scheduler.h"

/* What a copy has found out: FLAG_YES if it stays clean by itself, or a text if it cannot restore itself. */
void way_back_explain(const Message *message);
/* At the end of a unit, in case no copy has had a say. */
void way_back_close(const UnitTerms *terms);

#endif
