/* How a file was built, in words. */
#ifndef REPEAT_BINARY_BUILD_FACTS_H
#define REPEAT_BINARY_BUILD_FACTS_H

#include "inspect/binary/module.h"
#include "preload/support/text.h"

void describe_machine(Text *text, const ElfFile *file);
/* Missing debug files become the module's warning. */
void describe_debug_info(Text *text, Module *module, Problem *problem);
void describe_sanitizers(Text *text, const Module *module);

#endif
