/* What repeat-run does once the command has ended: the command's record, the summary, and its own status. */
#ifndef REPEAT_INSPECT_LAUNCHER_CONCLUSION_H
#define REPEAT_INSPECT_LAUNCHER_CONCLUSION_H

#include "inspect/launcher/child.h"
#include "inspect/launcher/command.h"
#include "inspect/launcher/command_record.h"
#include "inspect/launcher/options.h"
#include "inspect/launcher/workspace.h"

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
