/* Records the calls that make, remove or open a name. Each makes the call, and gives its result. */
#ifndef REPEAT_ROLLBACK_FILES_RECORD_NAMES_H
#define REPEAT_ROLLBACK_FILES_RECORD_NAMES_H

#include "preload/rollback/files/call.h"

long record_make(Call *call, int folder, const char *path);
long record_bind(Call *call);
long record_link(Call *call);
long record_remove(Call *call);
long record_rename(Call *call);
long record_open(Call *call, int flags);

#endif
