/*
 * The program while it waits to make the last attempt of a hunt. It may be in the process group of the
 * attempts that run meanwhile, and what they send to that group is not meant for it.
 */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_STANDBY_H
#define REPEAT_ROLLBACK_SNAPSHOT_STANDBY_H

#include "preload/ipc/assignment.h"
#include "preload/ipc/message.h"

#include <signal.h>

/* Before the first attempt can start. All signals stay blocked until the end; `own_mask` is the program's. */
void standby_begin(const sigset_t *own_mask);
/* client_ask(), during which the program obeys only a signal that ends the whole run. */
Assignment standby_ask(Message message);
void standby_end(void);

#endif
