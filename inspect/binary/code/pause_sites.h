/* The instructions of an x86-64 module at which a pause can open a race. */
#ifndef REPEAT_BINARY_CODE_PAUSE_SITES_H
#define REPEAT_BINARY_CODE_PAUSE_SITES_H

#include "inspect/binary/code/address_space.h"
#include "preload/contract/pause_points.h"

typedef Vector(Site) Sites;

/*
 * Adds them in ascending order: around calls of other modules, of global functions and through pointers,
 * before atomic instructions and, in the user's code, before every other use of memory that threads can
 * share.
 */
void pause_sites_find(const AddressSpace *space, const Binary *binary, CodeOrigin origin, Sites *sites);
/* The name of the function that is called at `address`, or just before it; NULL for a call through a pointer.
 */
const char *pause_site_callee(const AddressSpace *space, uint64_t address, bool is_after);

#endif
