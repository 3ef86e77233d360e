/* The cause `clock`, and seeds that come from the clock. True means that a cause was found. */
#ifndef REPEAT_DIAGNOSE_CLOCK_H
#define REPEAT_DIAGNOSE_CLOCK_H

#include "inspect/diagnose/study.h"

/* Whether it fails at certain seconds. */
bool clock_try_seconds(const Study *study);
/* Whether it fails at certain hours or on certain days. */
bool clock_try_dates(const Study *study);

#endif
