#include "inspect/diagnose/run_environment.h"

#include "preload/base/plain.h"
#include "preload/contract/chaos_variables.h"
#include "preload/contract/settings/setting_table.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

typedef struct Entries {
    Arena *arena;
    const char **items;
    size_t count;
} Entries;

/* The first entry of a name holds. */
static void add_entry(Entries *entries, const char *entry)
{
    for (size_t i = 0; entry != NULL && i < entries->count; i++) {
        if (strncmp(entries->items[i], entry, strcspn(entry, "=") + 1) == 0)
            return;
    }
    entries->items = arena_grow(entries->arena, entries->items, entries->count, sizeof *entries->items);
    entries->items[entries->count++] = entry;
}

static void add_variables(Entries *entries, const Variable *variables)
{
    for (; variables->name != NULL; variables++) {
        if (variables->value != NULL)
            add_entry(entries, arena_printf(entries->arena, "%s=%s", variables->name, variables->value));
    }
}

static const Variable *settings_for(Repetition repetition)
{
#define EVERY                              \
    {                                      \
        SETTING_PREFIX "CRITERIA", "EVERY" \
    }
#define ATTEMPTS(count)                   \
    {                                     \
        SETTING_PREFIX "ATTEMPTS", #count \
    }
    static const Variable settings[][4] = {
        [ONCE] = {ATTEMPTS(1)},
        [TWICE_FROM_A_SNAPSHOT] = {EVERY, ATTEMPTS(2)},
        [TWICE_AFTER_ONE_SETUP] = {EVERY, ATTEMPTS(2), {SETTING_PREFIX "SCOPE", "test"}},
        [TWICE_IN_ONE_PROCESS] = {EVERY, ATTEMPTS(2), {SETTING_PREFIX "ISOLATION", "none"}},
        [TWO_RUNS_IN_A_ROW] = {ATTEMPTS(1)},
        [TWO_RUNS_AT_ONCE] = {ATTEMPTS(1)},
        [FOR_A_SECOND] = {EVERY, {SETTING_PREFIX "DURATION", "1s"}},
        [RETRIED] = {ATTEMPTS(3)},
    };
    return settings[repetition];
}

char **run_environment_make(Arena *arena, const Variable *own, const Conditions *conditions,
                            Nanoseconds timeout)
{
    const char *limit = arena_printf(arena, "%" PRId64 "ms", (timeout + MILLISECOND - 1) / MILLISECOND);
    const char *seed = arena_printf(arena, "%" PRIu64, conditions->seed);
    /* With the real time, so that the clock runs on when the program is started again. */
    const char *clock_at = arena_printf(arena, "%jd:%" PRId64, (intmax_t)conditions->clock_at, clock_wall());
    const Variable settings[] = {
        {SETTING_PREFIX "TIMEOUT", conditions->repetition == TWICE_IN_ONE_PROCESS ? NULL : limit},
        {SETTING_PREFIX "CHAOS", conditions->chaos},
        {SETTING_PREFIX "SHUFFLE", conditions->shuffles ? "1" : NULL},
        {SETTING_PREFIX "SEED", conditions_use_seed(conditions) ? seed : NULL},
        {VARIABLE_CLOCK_AT, conditions->clock_at != 0 ? clock_at : NULL},
        {NULL, NULL},
    };
    Entries entries = {arena, NULL, 0};
    add_variables(&entries, own);
    add_variables(&entries, conditions->variables);
    add_variables(&entries, settings_for(conditions->repetition));
    add_variables(&entries, settings);
    for (char **entry = environ; *entry != NULL; entry++) {
        if (plain_after(*entry, SETTING_PREFIX) == NULL && plain_after(*entry, "LIB" SETTING_PREFIX) == NULL)
            add_entry(&entries, *entry);
    }
    add_entry(&entries, NULL);
    return (char **)entries.items;
}
