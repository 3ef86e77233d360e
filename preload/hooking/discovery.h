/* Which loaded module holds a framework. This may be asked before own_libc_bind(). */
#ifndef REPEAT_HOOKING_DISCOVERY_H
#define REPEAT_HOOKING_DISCOVERY_H

#include "preload/contract/frameworks/framework.h"
#include "preload/hooking/module.h"

/* Of a module that exports some of the framework's names: whether it only passes the calls on. */
bool module_is_wrapper(const Framework *framework, const DynamicTables *tables);
/* Whether the module exports a copy. */
bool module_exports(const Framework *framework, const DynamicTables *tables);
/* Whether it is the framework's own shared library, which holds no tests. */
bool module_is_framework_library(const Framework *framework, const DynamicTables *tables);
/* Looks at a module's constants only when its imports fit, which is rare outside test programs. */
bool module_has_built_in(const Framework *framework, const DynamicTables *tables);
/* Whether some module makes use of an exported copy. */
bool framework_is_entered(const Framework *framework, const Module *holder);

#endif
