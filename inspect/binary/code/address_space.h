/* A 64-bit little-endian binary as it would lie in memory: its functions, strings and pointers. */
#ifndef REPEAT_BINARY_CODE_ADDRESS_SPACE_H
#define REPEAT_BINARY_CODE_ADDRESS_SPACE_H

#include "inspect/binary/elf/binary.h"
#include "preload/base/vector.h"

enum { POINTER_SIZE = 8 };

typedef struct Relocation Relocation;
typedef struct Region Region;

typedef struct AddressSpace {
    Arena arena;
    const ElfFile *file;
    bool has_fixed_addresses;
    /* The binary's own, and then those that it imports, at addresses that no real function has. */
    SymbolList functions;
    SymbolList variables;
    Region *regions;
    size_t region_count;
    Vector(Relocation) relocations;
} AddressSpace;

typedef enum RegionKind {
    REGION_NONE,
    REGION_CODE,
    REGION_STUBS, /* The procedure linkage table. */
    REGION_SLOTS, /* The global offset table, in which neighbours have nothing to do with each other. */
    REGION_DATA,
    REGION_COLLECTED, /* A section that the linker gathers into one array, from __start_NAME to __stop_NAME.
                       */
} RegionKind;

bool space_can_read(const ElfFile *file);
void space_init(AddressSpace *space, const Binary *binary);
void space_deinit(AddressSpace *space);

RegionKind space_region(const AddressSpace *space, uint64_t address);
/* From `address` to the end of its section. */
Bytes space_bytes(const AddressSpace *space, uint64_t address);
/* The word at `address` if it points into the binary or at an import, or else 0. */
uint64_t space_pointer(const AddressSpace *space, uint64_t address);
/* The word at `address` as the file has it, or UINT64_MAX when it has none. */
uint64_t space_word(const AddressSpace *space, uint64_t address);
/* NULL unless there is a line of text at `address`. */
const char *space_string(const AddressSpace *space, uint64_t address);
/* NULL unless a function starts at `address`. */
const Symbol *space_function(const AddressSpace *space, uint64_t address);
bool symbol_is_imported(const Symbol *function);

#endif
