/* Turns flags into the REPEAT_* variables that the command inherits. */
#ifndef REPEAT_RUN_VARIABLES_H
#define REPEAT_RUN_VARIABLES_H

#include "inspect/run/options.h"
#include "inspect/run/target.h"
#include "preload/contract/settings/settings.h"

/* Returns the settings of the command as a program. Exits when any setting is bad. */
Settings variables_export(Arena *arena, const Options *options, const Command *command);

/* NULL unsets it. Exits on failure. */
void variable_set(const char *name, const char *value);

#endif
