/* A setting as somebody gave it: where, in which words, and what they mean. */
#ifndef REPEAT_CONTRACT_SETTINGS_GIVEN_H
#define REPEAT_CONTRACT_SETTINGS_GIVEN_H

#include "preload/contract/settings/setting_table.h"
#include "preload/contract/settings/settings.h"

typedef struct Given {
    SettingKey key;
    const char *text;
    const char *file; /* with `line`, for one from a rules file */
    size_t line;
    const char *flag; /* for one from repeat-run's command line */

    bool is_other_word; /* `auto`, `none` and the like; `number` is then 0 */
    uint64_t number;    /* a date is in days since 1970 */
    uint64_t shard_count;
    const PatternList *patterns;
} Given;

/* The text for a message or an event. A shell command may hold a secret, and is left out. */
const char *given_shown_text(const Given *given);
/* Names the setting, its value and where it was given. */
void given_describe(const Given *given, Text *text);

#endif
