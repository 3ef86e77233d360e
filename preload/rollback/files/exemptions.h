/* Files that tell of the run itself, and are never rolled back: reports, coverage and the caller's logs. */
#ifndef REPEAT_ROLLBACK_FILES_EXEMPTIONS_H
#define REPEAT_ROLLBACK_FILES_EXEMPTIONS_H

#include "preload/base/files.h"

/* Notes the sanitizers' logs, and the files that this process inherited open for writing only. */
void exemptions_init(void);
void exemptions_add_report(const char *path);

bool exemptions_name_report(FileIdentity folder, const char *name);
bool exemptions_is_inherited_output(FileIdentity file);

#endif
