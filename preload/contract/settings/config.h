/* The environment and the rules file together, and the Settings that they give each test. */
#ifndef REPEAT_CONTRACT_SETTINGS_CONFIG_H
#define REPEAT_CONTRACT_SETTINGS_CONFIG_H

#include "preload/contract/settings/setting_table.h"
#include "preload/contract/settings/settings.h"

#include <time.h>

typedef struct Config Config;

/*
 * Reads REPEAT_* from `environment` and the rules file that it names. Warnings are added to `warnings`, each
 * ending in a newline. On bad input returns NULL with one line, without a newline, in `error`.
 */
const Config *config_load(Arena *arena, char *const *environment, time_t now, Text *warnings, Text *error);

/* The same for repeat-run: `flags[key]` is the flag that set a variable, or NULL, so that errors can name it.
 */
const Config *config_load_with_flags(Arena *arena, char *const *environment,
                                     const char *const flags[SETTING_COUNT], time_t now, Text *warnings,
                                     Text *error);

/*
 * A subject with only `program` gives the settings of the program as a whole. False, with the cause in
 * `error`, when the sections that apply contradict each other; `settings` is filled even then.
 */
bool config_resolve(const Config *config, const Subject *subject, Settings *settings, Text *error);

/* Whether any test pattern needs source files, which costs a DWARF lookup. SKIP_FIXTURES is not counted. */
bool config_needs_files(const Config *config);

/* Whether the settings of any test may ask for REPEAT_ROLLBACK=files. */
bool config_may_roll_back_files(const Config *config);

/* Whether any rule mutes its tests. */
bool config_may_mute(const Config *config);

/* Whether a scope is given, or anything else that would mean something else for a whole program. */
bool config_shapes_units(const Config *config);

/* A setting that was given, and that the others leave without effect. */
typedef struct IdleSetting {
    SettingKey key;
    const char *warning;
} IdleSetting;

/* Returns how many there are. */
size_t config_idle_settings(const Config *config, const IdleSetting **list);
bool config_has_no_effect(const Config *config, SettingKey key);

/* Calls `visit` for each setting given for the program as a whole: lower-case key, value as written. */
void config_each_given(const Config *config, const char *program,
                       void (*visit)(void *context, const char *key, const char *value), void *context);

#endif
