/* Where a report goes. A file appears whole or not at all, and a link at its path is replaced, not followed.
 */
#ifndef REPEAT_LIB_OUTPUT_FILE_H
#define REPEAT_LIB_OUTPUT_FILE_H

#include "preload/base/text.h"

#include <signal.h>
#include <stdbool.h>
#include <stdio.h>

typedef struct OutputFile {
    FILE *stream;
    const char *path;
    Text temporary; /* empty when writing straight to the destination */
    sigset_t signals_before;
} OutputFile;

/* The open descriptor that `path` names ("-", /dev/stdout, /dev/fd/3 and the like), or -1. */
int output_descriptor(const char *path);

/*
 * Descriptors, FIFOs and devices are written directly, and $GITHUB_STEP_SUMMARY is added to. False, with the
 * cause in `error`; there is then nothing to close.
 */
bool output_file_open(OutputFile *file, const char *path, Text *error);
/* Puts the file in place if it is `complete` and was written. Otherwise removes it and returns false. */
bool output_file_close(OutputFile *file, bool complete, Text *error);

#endif
