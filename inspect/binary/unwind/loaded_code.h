/* The files that a sampled process had mapped as code. Each is opened when an address in it is first needed.
 */
#ifndef REPEAT_BINARY_UNWIND_LOADED_CODE_H
#define REPEAT_BINARY_UNWIND_LOADED_CODE_H

#include "inspect/binary/dwarf/source_lines.h"

typedef struct CodeFile {
    struct CodeFile *next;
    const char *path;
    ElfFile file;  /* Not open when it cannot be read. */
    uint64_t bias; /* What the loader added to its addresses. */
    uint64_t start;
    uint64_t end;
    bool has_symbols;
    Binary binary;
    CompileUnits units;
    Problem problem;
} CodeFile;

/* Start with one that is zeroed but for `maps`. */
typedef struct LoadedCode {
    const char *maps;
    CodeFile *files;
    Arena arena;
} LoadedCode;

/* NULL when there was no code at the address. */
CodeFile *loaded_code_at(LoadedCode *code, uint64_t address);
/* Reads from the files that have been opened. False when none of them was loaded there. */
bool loaded_code_read(const LoadedCode *code, uint64_t address, uint64_t *word);
void loaded_code_deinit(LoadedCode *code);

/* As source_lines_at(), for an address in the process. */
size_t code_file_lines(CodeFile *file, uint64_t address, bool with_dwarf, SourceLine lines[DEEPEST_INLINING]);

#endif
