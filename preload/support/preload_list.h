/* The value of LD_PRELOAD. */
#ifndef REPEAT_SUPPORT_PRELOAD_LIST_H
#define REPEAT_SUPPORT_PRELOAD_LIST_H

#include "preload/support/text.h"

#include <stdbool.h>

#define OWN_LIBRARY_NAME "librepeat.so"

/* Adds each entry of `list`, which may be NULL, and a colon; but no copy of our library. True if it had one.
 */
bool preload_list_add_others(Text *others, const char *list);

#endif
