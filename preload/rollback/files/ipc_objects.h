/*
 * System V shared memory, semaphores and message queues, and POSIX message queues. They outlast a process as
 * files do, and are undone with them. The kernel names the last process to use a semaphore or a queue, which
 * proves who has changed it.
 */
#ifndef REPEAT_ROLLBACK_FILES_IPC_OBJECTS_H
#define REPEAT_ROLLBACK_FILES_IPC_OBJECTS_H

#include "preload/rollback/files/call.h"
#include "preload/rollback/files/journal.h"

typedef enum ObjectKind { OBJECT_MEMORY, OBJECT_SEMAPHORES, OBJECT_QUEUE, OBJECT_POSIX_QUEUE } ObjectKind;

/* Makes the call, and gives its result. */
long ipc_objects_record(Call *call);

/* The rest needs the store's lock. */

/* `attempt_is_alive`: its own processes may still have memory attached. */
bool ipc_objects_can_undo(Level level, bool attempt_is_alive, Text *why_not);
/* Keeps a copy of the shared memory that an undo would change. Comes before anything is undone. */
bool ipc_objects_rescue(Level level, Text *why_not);
/* Tells `note` of each object that it has put back or removed. */
bool ipc_objects_undo(Level level, void (*note)(const char *object), Text *why_not);
void ipc_objects_forget(Level level);

#endif
