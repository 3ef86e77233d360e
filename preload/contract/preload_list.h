/* The value of LD_PRELOAD. */
#ifndef REPEAT_CONTRACT_PRELOAD_LIST_H
#define REPEAT_CONTRACT_PRELOAD_LIST_H

#include "preload/base/text.h"

#include <stdbool.h>

#define OWN_LIBRARY_NAME "librepeat.so"

/* Adds each entry of `list`, which may be NULL, and a colon; but no copy of our library. True if it had one.
 */
bool preload_list_add_others(Text *others, const char *list);

#endif
