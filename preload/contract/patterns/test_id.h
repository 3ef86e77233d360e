/* The endings of a test ID: `[i]` for an index of a loop test, then `#n` for a later use of the same ID. */
#ifndef REPEAT_CONTRACT_PATTERNS_TEST_ID_H
#define REPEAT_CONTRACT_PATTERNS_TEST_ID_H

#include "preload/base/span.h"

/* Each returns `id` itself when it has no such ending. */
Span id_without_use(Span id);
Span id_without_index(Span id);

#endif
