/*
 * Hooks a function that is called without the loader, by overwriting its first instructions with a jump.
 *
 * The jump is short enough for the smallest functions, so it leads to an island nearby. The island holds a
 * long jump to the hook, and the displaced instructions followed by a jump back. No page is ever both
 * writable and executable.
 */
#ifndef REPEAT_HOOKING_PATCH_H
#define REPEAT_HOOKING_PATCH_H

#include "preload/base/code.h"
#include "preload/linux/x86_instruction.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct PatchRequest {
    void *function;
    size_t size;
    Code hook;
    void *original; /* filled in: what to call for the original, or NULL if the function is left as it was */
} PatchRequest;

/*
 * Patches functions of one module at the cost of one. Meanwhile nothing can run in the code from the first of
 * them to the last, or in an island.
 */
void patch_functions(PatchRequest *requests, size_t count);
/* The same for one function. Returns its `original`. */
void *patch_function(void *function, size_t size, Code hook);
/* What patch_function() gave for this function, or NULL. */
void *patch_original_of(const void *function);

/* New memory that cannot yet be written, within a jump's reach of the function; or NULL. */
uint8_t *patch_map_near(const uint8_t *function, size_t size);

#ifdef __x86_64__
enum { LONGEST_DETOUR = 24 };

/*
 * Writes code that does what the instruction at `from` does, whose first byte has been replaced, and goes on
 * after it. A call becomes a jump, so its return address must be pushed first. False when that cannot be
 * done.
 */
bool patch_detour(uint8_t *to, const uint8_t *from, uint8_t first_byte, const X86Instruction *instruction,
                  bool *is_call);
#endif

/* The rest is for each kind of machine to provide. */

enum { LARGEST_ISLAND = 128, LONGEST_JUMP = 8 };

typedef struct Patch {
    uint8_t *site;
    uint8_t jump[LONGEST_JUMP];
    size_t jump_size;
    void *original;
} Patch;

/* How far an island may lie from the function. */
extern const uintptr_t patch_reach;
/* Fills in the island, and says what to write where. Returns its end, or NULL if the code cannot be moved. */
uint8_t *patch_prepare(uint8_t *function, size_t size, Code hook, uint8_t *island, Patch *patch);

#endif
