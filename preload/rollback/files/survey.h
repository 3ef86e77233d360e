/* Works out what an undo has to do, and whether it may. It changes no file, and needs the store's lock. */
#ifndef REPEAT_ROLLBACK_FILES_SURVEY_H
#define REPEAT_ROLLBACK_FILES_SURVEY_H

#include "preload/rollback/files/users.h"

typedef struct Survey {
    Level level;
    Users *users;
    Text *why_not;
    Vector(Name *) names; /* that lead elsewhere than they did, the newest first */
    Vector(File *) files; /* that were there, and differ in contents or attributes */
} Survey;

/* Fills in the names and files. False if the undo would be incomplete, or would touch another process's work.
 */
bool survey_take(Survey *survey);
void survey_release(Survey *survey);

/* Checks that a file is as the run left it. For a regular file, `descriptor` is as for users_find_other(). */
bool survey_check_file(const Survey *survey, const File *file, int descriptor);
/* Each gives a reason and returns false. The second takes it from errno. */
bool survey_refuse_foreign(const Survey *survey, const Name *name);
bool survey_refuse_error(const Survey *survey, const Name *name);

/* Whether the file is a log or a report, which no undo touches. */
bool file_stays(const File *file, Level level);
/* Whether it is a log that has been looked at while it held the lines of a discarded attempt. */
bool file_has_shown_leftovers(const File *file, Level level);
bool name_is_in_new_folder(const Name *name, Level level);

#endif
