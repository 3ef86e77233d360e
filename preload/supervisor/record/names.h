/* Names and places of the program's functions. DWARF is read by repeat-inspect, and only when one is needed.
 */
#ifndef REPEAT_SUPERVISOR_RECORD_NAMES_H
#define REPEAT_SUPERVISOR_RECORD_NAMES_H

#include "preload/base/table.h"
#include "preload/events/event.h"

typedef struct Function Function;

/* A zeroed one is empty and ready, as are the other records of this folder. */
typedef struct Names {
    Table(Function) functions;
    Function *unknown; /* those that have yet to be looked up */
} Names;

void names_declare(Names *names, Key code, const char *module, uint64_t offset);
/* Never NULL. Without symbols the name is the module and the offset. */
const Place *names_locate(Names *names, Key code);

#endif
