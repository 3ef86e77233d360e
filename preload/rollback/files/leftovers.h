/* Tells what an attempt left behind, and keeps copies in the report folder before it is undone. */
#ifndef REPEAT_ROLLBACK_FILES_LEFTOVERS_H
#define REPEAT_ROLLBACK_FILES_LEFTOVERS_H

#include "preload/rollback/files/survey.h"

typedef struct LeftoverList {
    Vector(const char *) paths;
    Arena arena;
} LeftoverList;

void leftovers_list(const Survey *survey, LeftoverList *list);
void leftovers_add(LeftoverList *list, const char *path);
/* Returns the folder with the copies, in `arena`, or NULL if none was made. */
const char *leftovers_keep(const Survey *survey, const char *report_folder, const char *unit,
                           uint64_t attempt, Arena *arena);

#endif
