/* Finds debug info that was moved out of a program, in the places where debuggers look. */
#ifndef REPEAT_BINARY_ELF_DEBUG_FILES_H
#define REPEAT_BINARY_ELF_DEBUG_FILES_H

#include "inspect/binary/elf/elf_file.h"

/* Takes ".debug_info" and the like, and finds the old compressed spelling ".zdebug_info" too. */
Section *debug_section(const ElfFile *file, const char *name);

/* By build ID or debug link. A file from another build is passed over, with a note in `warning`. */
bool debug_file_open_separate(ElfFile *debug, const ElfFile *program, Problem *warning);
/* The file into which dwz moved what several programs have in common. */
bool debug_file_open_common(ElfFile *common, const ElfFile *debug, Problem *warning);

#endif
