/* A rules file, as sections of checked values. */
#ifndef REPEAT_CONTRACT_SETTINGS_RULES_H
#define REPEAT_CONTRACT_SETTINGS_RULES_H

#include "preload/base/vector.h"
#include "preload/contract/settings/given.h"

#include <time.h>

typedef struct Section {
    const char *name;            /* NULL for the defaults */
    const PatternList *patterns; /* the name, parsed */
    size_t line;                 /* of the name; 0 for the defaults */
    Vector(Given) givens;
} Section;

/* The defaults come first, even when there are none. */
typedef Vector(Section) Rules;

/* `path` must last as long as `arena`. False, with file, line and cause in `error`. */
bool rules_parse(Arena *arena, const char *path, Span bytes, char *const *environment, Rules *rules,
                 Text *error);

const Given *section_find(const Section *section, SettingKey key);
/* The section's `expires`, if that day is over. */
const Given *section_past_expiry(const Section *section, time_t now);

#endif
