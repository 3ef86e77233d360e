/* Settings that cannot both be obeyed. */
#ifndef REPEAT_POLICY_CONTRADICTION_H
#define REPEAT_POLICY_CONTRADICTION_H

#include "preload/policy/choices.h"

/* False, with both names in `error`, when two choices contradict each other. */
bool choices_agree(const Choices *choices, const Settings *settings, Text *error);

#endif
