/* Has `repeat-inspect between` look for clashes between the command's programs, while the hunts go on. */
#ifndef REPEAT_SWEEP_BETWEEN_H
#define REPEAT_SWEEP_BETWEEN_H

#include "inspect/sweep/sweep.h"

/* Before any other job. Its findings join the suspects when it has ended. */
void between_start(Sweep *sweep);

#endif
