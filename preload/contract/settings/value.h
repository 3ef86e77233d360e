/* Turns the text of a setting into its value. */
#ifndef REPEAT_CONTRACT_SETTINGS_VALUE_H
#define REPEAT_CONTRACT_SETTINGS_VALUE_H

#include "preload/contract/settings/given.h"

/*
 * Fills in the meaning of `given`, whose key, text and origin are set. False, with the setting, its value and
 * what is accepted in `error`. `environment` serves the shard `slurm`.
 */
bool value_parse(Arena *arena, Given *given, char *const *environment, Text *error);

/* What the setting takes, in words. */
void value_add_accepted(Text *text, SettingKey key);

#endif
