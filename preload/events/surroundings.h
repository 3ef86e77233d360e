/* What a person needs to start the program by hand as ctest, make or meson did. */
#ifndef REPEAT_EVENTS_SURROUNDINGS_H
#define REPEAT_EVENTS_SURROUNDINGS_H

#include "preload/events/event.h"

/* Call before the program can change its folder or its arguments. Gives the program and those arguments. */
const Words *surroundings_note_start(const RunEvent *run);
/* Where it started; NULL when that is not known. */
const char *surroundings_folder(void);
/* The first call looks at other processes and may write a record, so it is for runs with a failure. */
const RedactedInvocation *surroundings(void);

#endif
