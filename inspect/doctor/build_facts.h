/* How a file was built, in words. */
#ifndef REPEAT_DOCTOR_BUILD_FACTS_H
#define REPEAT_DOCTOR_BUILD_FACTS_H

#include "inspect/binary/elf/binary.h"
#include "preload/base/text.h"

void describe_machine(Text *text, const ElfFile *file);
/* Missing debug files become the binary's warning. */
void describe_debug_info(Text *text, Binary *binary, Problem *problem);
void describe_sanitizers(Text *text, const Binary *binary);

#endif
