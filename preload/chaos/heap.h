/* The `heap` mode: fresh and freed blocks hold a byte that the seed picks, and blocks come in no neat order.
 */
#ifndef REPEAT_CHAOS_HEAP_H
#define REPEAT_CHAOS_HEAP_H

#include "preload/base/text.h"

#include <stdint.h>

/* Does nothing unless the program uses glibc's allocator. */
/* Before the snapshot is taken, which spares each attempt the work. */
void heap_prepare(void);
void heap_begin(uint64_t seed);
void heap_describe(Text *text);
void heap_end(void);

#endif
