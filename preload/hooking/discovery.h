/* Which loaded module holds a framework. */
#ifndef REPEAT_HOOKING_DISCOVERY_H
#define REPEAT_HOOKING_DISCOVERY_H

#include "preload/hooking/framework.h"

/* Calls no libc function. */
bool module_exports(const Framework *framework, const DynamicTables *tables);
/* Looks at a module's constants only when its imports fit, which is rare outside test programs. */
bool module_has_built_in(const Framework *framework, const DynamicTables *tables);
bool module_is_library_of(const Framework *framework, const Module *module);

#endif
