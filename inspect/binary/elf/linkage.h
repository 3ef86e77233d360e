/* What is left of a function after linking, by the rules that the library follows before it patches one. */
#ifndef REPEAT_BINARY_ELF_LINKAGE_H
#define REPEAT_BINARY_ELF_LINKAGE_H

#include "inspect/binary/elf/symbols.h"

typedef enum Linkage {
    LINKAGE_ABSENT,
    LINKAGE_ALTERED, /* The compiler made its own variant, which may take other arguments. */
    LINKAGE_INTACT,
    LINKAGE_EXPORTED,
} Linkage;

/* Only the file's own tables count: the library does not read separate debug files. */
Linkage linkage_of(const ElfFile *file, const char *name);
bool linkage_is_exported(const ElfFile *file, const char *name);

#endif
