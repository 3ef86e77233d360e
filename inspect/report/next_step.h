/* The one command that a person should run after reading the report. */
#ifndef REPEAT_REPORT_NEXT_STEP_H
#define REPEAT_REPORT_NEXT_STEP_H

#include "inspect/report/report.h"

#include <jansson.h>

/* Takes from a runEnded the folder and the variables that the program needs. */
void next_step_read_surroundings(Report *report, ProgramRun *run, const json_t *event);
/* Adds a shell command, or nothing when no test or fixture has failed, or all have been mended. */
void add_next_command(Text *text, Report *report);

#endif
