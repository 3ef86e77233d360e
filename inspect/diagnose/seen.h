/* A failure that a sweep has seen, and the conditions that it hands over in VARIABLE_SEEN. */
#ifndef REPEAT_DIAGNOSE_SEEN_H
#define REPEAT_DIAGNOSE_SEEN_H

#include "inspect/diagnose/study.h"

/* Designs AS_SEEN, and adds the signs that those conditions give. */
void seen_read(Study *study);
/* Runs it after the tests that came before it then. True when they are the cause. */
bool seen_try(const Study *study);

#endif
