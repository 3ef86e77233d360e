/* What a person must add to the program's command line to start it as ctest, make or meson did. */
#ifndef REPEAT_EVENTS_SURROUNDINGS_H
#define REPEAT_EVENTS_SURROUNDINGS_H

#include "preload/base/span.h"

#include <stddef.h>

typedef struct Surroundings {
    const char *folder;         /* NULL when it is the one where the person typed the command */
    const char *other_preloads; /* "" when there are none */
    const char **variables;     /* NAME=VALUE for each that the driver set, except those that may be secret */
    size_t variable_count;
} Surroundings;

/* Call before the program can change its folder. */
void surroundings_note_start(void);
/* Looks at other processes the first time, so it is for runs in which something has failed. */
const Surroundings *surroundings(void);
/* Adds "cd FOLDER && NAME=VALUE ", with only the parts that are needed. Preloads are left to the caller. */
void surroundings_add_to_command(Text *command);

#endif
