#include "preload/chaos/environment.h"

#include "preload/base/key.h"
#include "preload/chaos/folder_order.h"
#include "preload/contract/surroundings.h"
#include "preload/contract/variables.h"

#include <stdlib.h>
#include <sys/stat.h>

static Arena arena;
static Text description;

static const char *choose(Values values, uint64_t *random)
{
    return values.items[random_next(random) % values.count];
}

static void set_variable(const char *name, const char *value)
{
    Text entry = {0};
    text_printf(&entry, "%s=%s", name, value);
    putenv(arena_string(&arena, text_string(&entry)));
    text_release(&entry);
}

/* Among hundreds, C would hardly ever come up, and it is the one that most builds run in. */
static const char *choose_locale(uint64_t *random)
{
    const uint64_t way = key_mix(*random, 0) % 4;
    const Values locales = way == 0 ? surroundings_locales(&arena) : surroundings_distinct_locales(&arena);
    const char *chosen = choose(locales, random);
    return way == 1 ? "C" : chosen;
}

static void vary_variables_and_umask(uint64_t *random)
{
    const char *zone = choose(surroundings_time_zones(&arena), random);
    const char *locale = choose_locale(random);
    const char *mask = choose(surroundings_umasks(&arena), random);
    set_variable("TZ", zone);
    set_variable("LC_ALL", locale);
    set_variable("LANG", locale);
    umask((mode_t)strtol(mask, NULL, 8));
    text_printf(&description, "TZ=%s, LC_ALL=%s, umask %s, ", zone, locale, mask);
}

void environment_start(uint64_t seed)
{
    const char *order = getenv(VARIABLE_FOLDER_ORDER);
    if (order == NULL) {
        vary_variables_and_umask(&seed);
        order = choose(surroundings_folder_orders(&arena), &seed);
    }
    text_printf(&description, "folder entries %s",
                folder_order_start(order, seed) ? order : "in their real order");
}

void environment_describe(Text *text)
{
    text_add(text, description.length > 0 ? text_string(&description) : "the real environment");
}
