/*
 * Rewrites the slots through which the loaded modules call each other. A slot is one word, so this is safe
 * while threads run. The library's own slots are left alone.
 */
#ifndef REPEAT_HOOKING_SLOTS_H
#define REPEAT_HOOKING_SLOTS_H

#include "preload/base/code.h"

#include <stdbool.h>
#include <stddef.h>

/* On other machines a slot may hold code, or more than an address, and nothing is changed. */
#if defined(__x86_64__) || defined(__aarch64__)
enum { SLOTS_HOLD_ADDRESSES = 1 };
#else
enum { SLOTS_HOLD_ADDRESSES = 0 };
#endif

typedef struct SlotChange {
    const char *name;
    Code from;
    Code to;
} SlotChange;

/* Changes the PLT slots for each name. `with_addresses` also changes the address that the program sees. */
void slots_change(const SlotChange *changes, size_t count, bool with_addresses);
/* Changes every slot that holds `from`, whatever its name. */
void slots_replace(Code from, Code to);

#endif
