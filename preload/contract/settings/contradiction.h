/* Settings that cannot both be obeyed. */
#ifndef REPEAT_CONTRACT_SETTINGS_CONTRADICTION_H
#define REPEAT_CONTRACT_SETTINGS_CONTRADICTION_H

#include "preload/contract/settings/choices.h"

/* False, with both names in `error`, when two choices contradict each other. */
bool choices_agree(const Choices *choices, const Settings *settings, Text *error);

#endif
