/* What can be said when no experiment has named a cause: `stable`, `always-fails` or `unknown`. */
#ifndef REPEAT_DIAGNOSE_ELIMINATION_H
#define REPEAT_DIAGNOSE_ELIMINATION_H

#include "inspect/diagnose/study.h"

/* `diagnosis->untried` holds the experiments that lacked time, and gets what no experiment covers. */
void conclude_by_elimination(const Study *study);

#endif
