/* Names and places of the program's functions. DWARF is read by repeat-inspect, and only when one is needed.
 */
#ifndef REPEAT_SUPERVISOR_RECORD_NAMES_H
#define REPEAT_SUPERVISOR_RECORD_NAMES_H

#include "preload/base/key.h"
#include "preload/events/event.h"

void names_declare(Key code, const char *module, uint64_t offset);
/* Never NULL. Without symbols the name is the module and the offset. */
const Place *names_locate(Key code);

#endif
