/* What repeat-run does once the command has ended: the command's record, the summary, and its own status. */
#ifndef REPEAT_RUN_CONCLUSION_H
#define REPEAT_RUN_CONCLUSION_H

#include "inspect/run/child.h"
#include "inspect/run/command_record.h"
#include "inspect/run/options.h"
#include "inspect/run/target.h"
#include "inspect/run/workspace.h"

typedef struct Launched {
    const Options *options;
    const Command *command;
    const Settings *settings;
    const Workspace *workspace;
    CommandRecord record;
} Launched;

/* Gives the wait status with which to end. */
int conclude(Arena *arena, Launched *run, Ending ending);

#endif
