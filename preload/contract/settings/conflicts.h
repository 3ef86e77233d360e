/* Settings that are valid alone, but not together. */
#ifndef REPEAT_CONTRACT_SETTINGS_CONFLICTS_H
#define REPEAT_CONTRACT_SETTINGS_CONFLICTS_H

#include "preload/contract/settings/choices.h"
#include "preload/contract/settings/rules.h"

/* Settings that cannot both be obeyed. */

/* False, with both names in `error`, when two choices contradict each other. */
bool choices_agree(const Choices *choices, const Settings *settings, Text *error);

/* Settings that are valid, but that the other settings leave nothing to do. */

/* The conditions that some settings need, and that these settings meet, as bits. */
unsigned conditions_met(const Settings *settings);
/*
 * Of the conditions that hold for some test, those that can hold for the tests of `section`. `own` is what
 * the section meets when no other one applies.
 */
unsigned conditions_for_section(const Section *section, unsigned own, unsigned anywhere);
/* Adds a sentence and returns true if `given` asks for something that cannot happen under `conditions`. */
bool given_has_no_effect(const Given *given, unsigned conditions, Text *why);

#endif
