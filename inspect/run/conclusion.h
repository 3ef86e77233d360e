/* What repeat-run does once the command has ended: the command's record, the summary, and its own status. */
#ifndef REPEAT_RUN_CONCLUSION_H
#define REPEAT_RUN_CONCLUSION_H

#include "inspect/lib/child.h"
#include "inspect/run/command_record.h"
#include "inspect/run/options.h"
#include "inspect/run/variables.h"

typedef struct Launched {
    const Options *options;
    const Command *command;
    const CommandSettings *settings;
    const char *events; /* the folder where the programs have left theirs */
    CommandRecord record;
} Launched;

/* Gives the wait status with which to end. */
int conclude(Arena *arena, Launched *run, ChildEnd ending);

#endif
