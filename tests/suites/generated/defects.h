/*
 * Actions that no assertion sees, or that depend on more than the script. This file alone is built with the
 * sanitizer.
 *
 * use_after_free leak race overflow     What a sanitizer or valgrind reports.
 * unmet_main unmet_atexit               Leaves something undone, which is checked at that point of the
 * unmet_destructor                      program's end.
 * unlucky, gambles                      The second fails if the process has done the first.
 * needs litters locks probes            Depend on the file `marker`, which MARKER gives its form.
 */
#ifndef DEFECTS_H
#define DEFECTS_H

#include <stdbool.h>

enum { UNMET_STATUS = 5 };

/* Gives pass, fail or skip for an action that depends on the circumstances, and any other as it is. */
const char *defects_resolve(const char *action);
void defects_commit(const char *action);
bool defects_main_is_unmet(void);

#endif
