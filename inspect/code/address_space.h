/* A 64-bit little-endian module as it would lie in memory: its functions, strings and pointers. */
#ifndef REPEAT_CODE_ADDRESS_SPACE_H
#define REPEAT_CODE_ADDRESS_SPACE_H

#include "inspect/elf/binary.h"

enum { POINTER_SIZE = 8 };

typedef struct Relocation Relocation;
typedef struct Region Region;

typedef struct Image {
    Arena arena;
    const ElfFile *file;
    bool has_fixed_addresses;
    /* The module's own, and then those that it imports, at addresses that no real function has. */
    SymbolList functions;
    SymbolList variables;
    Region *regions;
    size_t region_count;
    Relocation *relocations;
    size_t relocation_count;
} Image;

typedef enum RegionKind {
    REGION_NONE,
    REGION_CODE,
    REGION_STUBS, /* The procedure linkage table. */
    REGION_SLOTS, /* The global offset table, in which neighbours have nothing to do with each other. */
    REGION_DATA,
    REGION_COLLECTED, /* A section that the linker gathers into one array, from __start_NAME to __stop_NAME.
                       */
} RegionKind;

bool image_can_read(const ElfFile *file);
void image_init(Image *image, const Module *module);
void image_deinit(Image *image);

RegionKind image_region(const Image *image, uint64_t address);
/* From `address` to the end of its section. */
Bytes image_bytes(const Image *image, uint64_t address);
/* The word at `address` if it points into the module or at an import, or else 0. */
uint64_t image_pointer(const Image *image, uint64_t address);
/* The word at `address` as the file has it, or UINT64_MAX when it has none. */
uint64_t image_word(const Image *image, uint64_t address);
/* NULL unless there is a line of text at `address`. */
const char *image_string(const Image *image, uint64_t address);
/* NULL unless a function starts at `address`. */
const Symbol *image_function(const Image *image, uint64_t address);
bool symbol_is_imported(const Symbol *function);

#endif
