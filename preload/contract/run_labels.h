/* What ties event files together: the run that they are part of, and the revision that it tested. */
#ifndef REPEAT_CONTRACT_RUN_LABELS_H
#define REPEAT_CONTRACT_RUN_LABELS_H

#include "preload/contract/settings/settings.h"
#include "preload/contract/variables.h"

/* Starts a revision that nobody named, and that is made from the program's build IDs. */
#define BUILD_REVISION_PREFIX "build-"
/* In the report folder: copies of what failed attempts left, which are no event files whatever their names.
 */
#define LEFTOVERS_FOLDER "librepeat-leftovers"

/* REPEAT_REVISION, or else the commit that GitHub Actions or GitLab CI give, or else NULL. */
const char *revision_named(const Settings *settings, char *const *environment);

#endif
