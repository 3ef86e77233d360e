/* Turns a stack into lines of the user's own code. */
#ifndef REPEAT_DIAGNOSE_PLACES_H
#define REPEAT_DIAGNOSE_PLACES_H

#include "preload/base/text.h"

#include <stdint.h>

typedef struct SourcePlace {
    const char *function; /* NULL for no place */
    const char *file;     /* "" without DWARF */
    uint64_t line;
    const char *module;               /* may be NULL */
    const struct SourcePlace *caller; /* the next of the user's frames outwards, or NULL */
} SourcePlace;

/*
 * The innermost frame in the user's code, with its callers; no place if there is none. `frames` holds
 * PATH+0xOFFSET and a tab for each, from the inside out.
 *
 * A module is the user's if it still has the symbols or the debug info that packaging takes away.
 */
SourcePlace place_of_stack(Arena *arena, const char *frames);
/* False for the headers of the compiler and of installed libraries. */
bool file_is_of_user(const char *path);
/* Adds "FUNCTION at FILE:LINE", and as many of the nearest callers. */
void place_add_text(Text *text, const SourcePlace *place, unsigned callers);

#endif
