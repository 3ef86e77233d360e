/* Puts a framework's hooks in place in the module that holds it, by interposition or by patching. */
#ifndef REPEAT_HOOKING_PLACEMENT_H
#define REPEAT_HOOKING_PLACEMENT_H

#include "preload/base/text.h"
#include "preload/hooking/framework_hooks.h"

/*
 * Adds to `how` the way it was hooked, or to `obstacle` the reason why it was not. Without `may_patch` only
 * the module's exported symbols are used. In any case the hooks can then reach the originals.
 */
void adapter_place_hooks(Adapter *adapter, const Module *module, bool may_patch, Text *how, Text *obstacle);

#endif
