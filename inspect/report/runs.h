/*
 * Runs as people count them: one `ctest` is one run, however many programs it starts. Also the command's own
 * result, which can be red when every test that we heard of passed.
 */
#ifndef REPEAT_REPORT_RUNS_H
#define REPEAT_REPORT_RUNS_H

#include "inspect/report/report.h"

#include <jansson.h>

/* The run that an event's `run` names, or NULL when it names none. */
Run *run_named_in(Report *report, const json_t *event);
/* Takes a runStarted, which may be NULL. */
void runs_add_program(Report *report, ProgramRun *program_run, const json_t *event);
/* Takes a commandStarted. The command counts as killed until it has been ended. */
Command *runs_add_command(Report *report, const char *source, const json_t *event);
void command_end(Command *command, const json_t *event);
/* Takes a programNotCovered. `run` stands in when the event names none, and may be NULL. */
void runs_add_not_covered(Report *report, Run *run, const json_t *event);

/* Counts the runs, and adds a red row for each command that needs one. */
void runs_close(Report *report);

#endif
