/* REPEAT_CLEANUP: the user's command between two attempts. */
#ifndef REPEAT_SUPERVISOR_PROCESS_CLEANUP_COMMAND_H
#define REPEAT_SUPERVISOR_PROCESS_CLEANUP_COMMAND_H

#include "preload/rollback/rollback.h"

/* Waits for the command. It refuses if that fails, takes too long or is cut off by the end of the run. */
extern const RollbackMethod cleanup_rollback;

#endif
