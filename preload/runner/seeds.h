/*
 * The seeds that a program draws outside its tests. They may decide which tests it has and in which order
 * they run, and a retry from a snapshot finds them unchanged. So a new start is given those of the first run.
 */
#ifndef REPEAT_RUNNER_SEEDS_H
#define REPEAT_RUNNER_SEEDS_H

#include "preload/ipc/channel.h"

typedef enum SeedUse {
    SEED_FOR_INPUT, /* the new starts of a hunt draw it anew, to try more inputs */
    SEED_FOR_ORDER,
} SeedUse;

/* Starts to keep seeds, those of srand() and its like among them. */
void seeds_begin(void);
/* True if `seed` has been set to what an earlier start drew at this point. */
bool seed_recall(SeedSource source, SeedUse use, Seed *seed);
/* Follows each seed_recall(), with the seed that was used in the end. */
void seed_record(SeedSource source, Seed seed);
/* For a framework that would take its seed from the clock. */
Seed seed_draw(void);
/* The user has given the framework its seed. */
void seed_note_given(void);
/* Around the call in which a framework draws its own. */
void seed_set_drawing(bool is_drawing);
/* Lets a trace show which tests call this function, which gives them the framework's seed as an int. */
void seed_watch_getter(void *function, size_t size, const char *name);

#endif
