/* Rolls back what the kernel knows of a process and does not pass on to its copies. */
#ifndef REPEAT_ROLLBACK_SNAPSHOT_ATTRIBUTES_H
#define REPEAT_ROLLBACK_SNAPSHOT_ATTRIBUTES_H

#include "preload/linux/process_info.h"
#include "preload/rollback/rollback.h"

extern const RollbackMethod attribute_rollback;

/* Call at the start: the seccomp filters that are in place now are not the program's doing. */
void attributes_note_start(const ProcessStatus *status);
/* Such a filter may forbid any call that the program does not make itself. */
bool attributes_have_own_filter(void);
/* The size of the address space when it was saved, in KiB; 0 if unknown. */
uint64_t attributes_saved_size(void);
/* The same for the private memory that was resident. */
uint64_t attributes_saved_resident_size(void);

#endif
