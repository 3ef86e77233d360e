/* The closing summary, and the report files, which `repeat-inspect report` makes. */
#ifndef REPEAT_RUN_SUMMARY_H
#define REPEAT_RUN_SUMMARY_H

#include "inspect/run/options.h"

bool summary_has_files(const Options *options);

/* Exits if it is plain already that a file asked for cannot be written. */
void summary_check_files(Arena *arena, const Options *options);

/* False, having said so, when a file that was asked for has not been written. */
bool summary_write(Arena *arena, const Options *options, const char *events);

#endif
