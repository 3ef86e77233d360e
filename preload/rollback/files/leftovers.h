/* Tells what an attempt left behind, and keeps copies in the report folder before it is undone. */
#ifndef REPEAT_ROLLBACK_FILES_LEFTOVERS_H
#define REPEAT_ROLLBACK_FILES_LEFTOVERS_H

#include "preload/base/arena.h"
#include "preload/events/event.h"

/* After a survey of the unit's journal. The paths are in `arena`, in the order in which they were touched. */
Leftovers leftovers_list(Arena *arena);
/* Returns the folder with the copies, in `arena`, or NULL if none was made. */
const char *leftovers_keep(const char *report_folder, const char *unit, uint64_t attempt, Arena *arena);

#endif
