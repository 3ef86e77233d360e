/* Names an instruction through DWARF. */
#ifndef REPEAT_DIAGNOSE_CALL_SITE_H
#define REPEAT_DIAGNOSE_CALL_SITE_H

#include "inspect/diagnose/study.h"

/* `address` is a link-time address. Without symbols the function is the module and the address. */
SourcePlace call_site_locate(Arena *arena, const char *module, uint64_t address);

#endif
