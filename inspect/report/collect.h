/* Gives each kind of event its meaning for a Report. */
#ifndef REPEAT_REPORT_COLLECT_H
#define REPEAT_REPORT_COLLECT_H

#include "inspect/lib/event_files.h"
#include "inspect/report/report.h"

#include <stdio.h>

/* Adds the runs in `stream`. False, with "NAME:LINE: cause" in `error`; the report is then of no use. */
bool collect_events(Report *report, FILE *stream, const char *name, Text *error);
/* The same for each of the files, in the order in which they were begun. */
bool collect_files(Report *report, const EventFiles *files, Text *error);

#endif
