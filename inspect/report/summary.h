/* From event files to a closed Report and its table. repeat-run links this, so it needs no library but
 * jansson. */
#ifndef REPEAT_REPORT_SUMMARY_H
#define REPEAT_REPORT_SUMMARY_H

#include "inspect/lib/event_files.h"
#include "inspect/report/report.h"
#include "preload/contract/variables.h"

#include <stdio.h>

/* Reads every file and closes the report. False, with the cause in `error`. */
bool report_read(Report *report, const EventFiles *files, Text *error);
/* Prints the table of a folder's events, each line after "repeat: ". False after printing the cause. */
bool report_print_summary(const char *events_folder, FILE *stream);

bool table_wants_colour(FILE *stream);
/* Prints `error` on stderr, and empties it. */
void report_print_error(Text *error);

#endif
