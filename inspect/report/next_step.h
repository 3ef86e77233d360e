/* The one command that a person should run after reading the report. */
#ifndef REPEAT_REPORT_NEXT_STEP_H
#define REPEAT_REPORT_NEXT_STEP_H

#include "inspect/report/report.h"

/* These take from a runStarted, and from a later event, what it needs to start the program again. */
void next_step_read_start(Report *report, ProgramRun *run, const StartEvent *start);
void next_step_read_surroundings(Report *report, ProgramRun *run, const EventSurroundings *surroundings);
/* Adds a shell command, or nothing when no test or fixture has failed, or all have been mended. */
void add_next_command(Text *text, Report *report);
/* The same for a page, whose reader may be in another folder than ours. */
void add_next_command_for_any_folder(Text *text, Report *report);

#endif
