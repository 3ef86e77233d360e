/*
 * Runs as people count them: one `ctest` is one run, however many programs it starts. Also the command's own
 * result, which can be red when every test that we heard of passed.
 */
#ifndef REPEAT_REPORT_RUNS_H
#define REPEAT_REPORT_RUNS_H

#include "inspect/report/report.h"

/* Takes a runStarted. */
void runs_add_program(Report *report, ProgramRun *program_run, const Event *event);
/* Takes a commandStarted. The command counts as killed until it has been ended. */
Command *runs_add_command(Report *report, const char *source, const Event *event);
void command_end(Command *command, const Event *event);

/* Counts the runs, adds a red row for each command that needs one, and settles which results are red. */
void runs_close(Report *report);

#endif
