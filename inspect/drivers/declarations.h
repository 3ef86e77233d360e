/*
 * What a build declares about running one of its tests beside others. Under a sweep the driver hands this to
 * each test in its DriverTerms, so it reaches a program through any wrapper and from any outer command.
 */
#ifndef REPEAT_DRIVERS_DECLARATIONS_H
#define REPEAT_DRIVERS_DECLARATIONS_H

#include "preload/contract/invocation.h"

/* All zero when nothing is declared. */
typedef struct Declarations {
    const char *name;    /* of the test, if another depends on it */
    bool runs_alone;     /* ctest's RUN_SERIAL, or meson's `is_parallel: false` */
    Words locks;         /* RESOURCE_LOCK */
    Words fixtures;      /* those that it sets up, needs or cleans up */
    Words depends;       /* the tests that must have ended before it starts */
    const char *setup;   /* a shell command that sets up the fixtures which it needs, or NULL */
    const char *cleanup; /* one that cleans them up, or NULL */
} Declarations;

/* NULL when nothing is declared. */
const char *declarations_write(Arena *arena, const Declarations *declarations);
Declarations declarations_read(Arena *arena, const char *text);

/* For two runs that each set up their own fixtures. They may be runs of one test. */
bool declarations_allow_overlap(const Declarations *first, const Declarations *second);
/* The command with the setup before it, and the cleanup after it. Neither runs under the library. */
Words declarations_add_fixtures(Arena *arena, const Declarations *declarations, Words command);

#endif
