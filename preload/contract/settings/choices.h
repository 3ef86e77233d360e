/* The value that wins for each setting, and the Settings that follow from them. */
#ifndef REPEAT_CONTRACT_SETTINGS_CHOICES_H
#define REPEAT_CONTRACT_SETTINGS_CHOICES_H

#include "preload/contract/settings/given.h"

/* What one subject is given for each key; NULL leaves the default. */
typedef struct Choices {
    const Given *of[SETTING_COUNT];
} Choices;

void choices_to_settings(const Choices *choices, Settings *settings);

#endif
