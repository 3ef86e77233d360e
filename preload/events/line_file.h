/* A new file that only ever holds whole lines. */
#ifndef REPEAT_EVENTS_LINE_FILE_H
#define REPEAT_EVENTS_LINE_FILE_H

#include "preload/base/files.h"

typedef struct LineFile {
    Text path; /* empty while there is no file */
    int descriptor;
    FileIdentity identity;
    off_t size;
} LineFile;

/* Creates FOLDER/STEM-TIME-PID.jsonl, and the folder if need be. False, with errno set, on failure. */
bool line_file_create(LineFile *file, const char *folder, const char *stem);
/* After a failure it warns once and takes nothing more, so that the file has no gap. */
void line_file_append(LineFile *file, const Text *lines);
void line_file_remove(LineFile *file);

#endif
