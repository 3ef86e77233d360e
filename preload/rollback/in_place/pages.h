/*
 * Puts the written pages of a copy back, without a new copy.
 *
 * The copy shares each page with its snapshot until it writes to it, so /proc/self/pagemap tells which are
 * written: those that are its own. A page stays its own, and is written back after every attempt from then
 * on. The list needs another look only when the count of page faults has gone up.
 */
#ifndef REPEAT_ROLLBACK_IN_PLACE_PAGES_H
#define REPEAT_ROLLBACK_IN_PLACE_PAGES_H

#include "preload/rollback/rollback.h"

/* Its restore() overwrites the stack, so it must run on the one that pages_spare_stack() gives. */
extern const RollbackMethod page_rollback;

/* Memory that no restore touches, and that is zeroed by pages_prepare(). */
enum { PAGES_KEPT_SIZE = 32 * 1024 };

/* Before the save. */
void pages_prepare(void);
void *pages_kept_memory(void);
void *pages_spare_stack(void);
/* The saved bytes that a restore puts at this address, up to the end of its page. NULL if there are none. */
void *pages_original(const void *address);
/* Gives up the saved pages. */
void pages_forget(void);

#endif
