/* Files that the framework created in this run. It would not write them again in a new start. */
#ifndef REPEAT_SUPERVISOR_OUTPUT_REPORT_FILES_H
#define REPEAT_SUPERVISOR_OUTPUT_REPORT_FILES_H

#include "preload/base/vector.h"

typedef Vector(const char *) ReportFiles;

/* Takes an absolute path, and passes over a file that exists already. */
void report_files_note(ReportFiles *files, const char *path);
void report_files_remove(const ReportFiles *files);

#endif
