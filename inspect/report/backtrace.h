/* The `backtrace` of an event, as it is kept with a failure and as people read it. */
#ifndef REPEAT_REPORT_BACKTRACE_H
#define REPEAT_REPORT_BACKTRACE_H

#include "inspect/lib/event.h"

#include <jansson.h>
#include <stdint.h>

#define ALL_FRAMES SIZE_MAX

/* Adds the frames as JSON, or nothing when there are none. */
void backtrace_pack(Text *packed, const EventPlaces *frames);
/* A new reference to the list, or NULL for "". */
json_t *backtrace_unpack(const char *packed);
/* Adds a line for each frame, up to `most` for each thread, and a heading for each thread if there are
 * several. */
void add_backtrace(Text *text, const char *packed, size_t most);

#endif
