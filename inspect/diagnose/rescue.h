/* Looks for the retry settings that get the test through until it is mended. */
#ifndef REPEAT_DIAGNOSE_RESCUE_H
#define REPEAT_DIAGNOSE_RESCUE_H

#include "inspect/diagnose/study.h"

void rescue_find(const Study *study);

#endif
