#include "preload/runner/seeds.h"

#include "preload/base/vector.h"
#include "preload/chaos/draws.h"
#include "preload/contract/variables.h"
#include "preload/hooking/hooks.h"
#include "preload/hooking/module.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include <stdlib.h>

typedef struct Replacement {
    uint64_t drawn;
    uint64_t recalled;
} Replacement;

static bool is_keeping;
static _Atomic uint32_t draws[SEED_SOURCE_COUNT];
static Replacement replacements[MOST_SEEDS];
static _Atomic uint32_t replacement_count;
static void (*next_srand)(unsigned seed);
static void (*next_srandom)(unsigned seed);
static void (*next_srand48)(long seed);

/* What a test or fixture draws is new in every attempt, from a snapshot too. */
static bool is_kept_now(SeedSource source)
{
    return is_keeping && draws[source] < MOST_SEEDS && client_channel()->progress.phase <= PHASE_FRAMEWORK &&
           client_is_ours();
}

bool seed_recall(SeedSource source, SeedUse use, Seed *seed)
{
    if (!is_kept_now(source) || (use == SEED_FOR_INPUT && session.shared->seeds.are_drawn_anew))
        return false;
    const uint32_t draw = draws[source];
    if (draw >= MOST_SEEDS || draw >= session.shared->seeds.counts[source])
        return false;
    *seed = session.shared->seeds.values[source][draw];
    return true;
}

void seed_record(SeedSource source, Seed seed)
{
    if (!is_kept_now(source))
        return;
    Seeds *seeds = &session.shared->seeds;
    uint32_t draw = draws[source]++;
    if (draw < MOST_SEEDS && atomic_compare_exchange_strong(&seeds->counts[source], &draw, draw + 1))
        seeds->values[source][draw] = seed;
}

Seed seed_draw(void)
{
    uint64_t chosen = 0;
    return (Seed){{draws_choose_seed(&chosen) ? chosen : random_seed()}};
}

void seed_note_given(void)
{
    draws_note_fixed_seed();
}

void seed_set_drawing(bool is_drawing)
{
    draws_set_framework_seeding(is_drawing);
}

void seed_watch_getter(void *function, size_t size, const char *name)
{
    draws_watch_seed(function, size, name);
}

/* The program still holds the number that it drew, and may seed with it again to get the same sequence. */
static uint64_t libc_seed(uint64_t drawn)
{
    Seed seed = {{drawn}};
    const bool is_recalled = seed_recall(SEED_OF_LIBC, SEED_FOR_INPUT, &seed);
    seed_record(SEED_OF_LIBC, seed);
    for (uint32_t i = 0; !is_recalled && i < replacement_count && i < MOST_SEEDS; i++) {
        if (replacements[i].drawn == drawn)
            return replacements[i].recalled;
    }
    const uint32_t place = seed.words[0] != drawn ? replacement_count++ : MOST_SEEDS;
    if (place < MOST_SEEDS)
        replacements[place] = (Replacement){drawn, seed.words[0]};
    return seed.words[0];
}

static void on_srand(unsigned seed)
{
    next_srand((unsigned)libc_seed(seed));
}

static void on_srandom(unsigned seed)
{
    next_srandom((unsigned)libc_seed(seed));
}

static void on_srand48(long seed)
{
    next_srand48((long)libc_seed((uint64_t)seed));
}

void seeds_begin(void)
{
    /* At this scope main() is part of each attempt. */
    is_keeping = session.supervisor != 0 && session.settings.scope != SCOPE_PROCESS;
    const char *given = getenv(VARIABLE_SEEDS);
    Seeds *seeds = &session.shared->seeds;
    if (given != NULL && seeds->counts[SEED_OF_FRAMEWORK] + seeds->counts[SEED_OF_LIBC] == 0)
        seeds_parse(seeds, given);
    const DynamicTables program = module_tables(module_first());
    const Hook hooks[] = {{"srand", (Code)on_srand, (void *)&next_srand},
                          {"srandom", (Code)on_srandom, (void *)&next_srandom},
                          {"srand48", (Code)on_srand48, (void *)&next_srand48}};
    /* Few programs use these, and the others are spared the search through every module. */
    for (size_t i = 0; is_keeping && i < COUNT_OF(hooks); i++) {
        if (tables_mention(&program, hooks[i].name))
            hooks_place(HOOK_ADAPTER, &hooks[i], 1);
    }
}
