#include "inspect/diagnose/causes/environment.h"

#include "preload/contract/surroundings.h"

#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct Factor {
    const char *name;
    const char *words;
    Values (*values)(Arena *arena);
    Conditions (*conditions)(const char *value);
    const char *(*here)(Arena *arena);
    const char *remedy;
} Factor;

static const char ordinary_user[] = "an ordinary user";
static const char weak_root[] = "root without privileges";

static Conditions with_time_zone(const char *value)
{
    return (Conditions){.variables = {{"TZ", value}}};
}

static Conditions with_locale(const char *value)
{
    return (Conditions){.variables = {{"LC_ALL", value}, {"LANG", value}, {"LANGUAGE", ""}}};
}

static Conditions with_umask(const char *value)
{
    return (Conditions){.umask = value};
}

static Conditions with_folder_order(const char *value)
{
    return (Conditions){.chaos = "env", .variables = {{VARIABLE_FOLDER_ORDER, value}}};
}

static Conditions with_user(const char *value)
{
    return (Conditions){.user = value == ordinary_user ? USER_ORDINARY
                                : value == weak_root   ? USER_ROOT_WITHOUT_PRIVILEGES
                                                       : USER_ROOT};
}

static Values other_users(Arena *arena)
{
    (void)arena;
    static const char *for_root[] = {ordinary_user, weak_root};
    static const char *for_others[] = {"root"};
    if (geteuid() != 0)
        return (Values){.items = for_others, .count = 1};
    /* Every test that writes a file would fail in a folder that only root's privileges open. */
    struct stat here;
    const bool is_open = stat(".", &here) == 0 && (here.st_uid == 0 || (here.st_mode & S_IWOTH) != 0);
    return (Values){.items = for_root, .count = is_open ? 2 : 0};
}

/* A variable may hold anything, so its value is shown only where it plainly is a zone or a locale. */
static bool names_time_zone(Arena *arena, const char *value)
{
    const Values known = surroundings_time_zones(arena);
    for (size_t i = 0; i < known.count; i++) {
        if (strcmp(known.items[i], value) == 0)
            return true;
    }
    /* An offset, as in JST-9. */
    const size_t letters = strspn(value, "ABCDEFGHIJKLMNOPQRSTUVWXYZ");
    const size_t offset = strspn(value + letters, "+-0123456789");
    if (letters <= strlen("AEST") && offset <= strlen("-10") && value[letters + offset] == '\0')
        return true;
    return access(arena_printf(arena, "/usr/share/zoneinfo/%s", value + (*value == ':')), F_OK) == 0;
}

static bool names_locale(const char *value)
{
    const locale_t locale = newlocale(LC_CTYPE_MASK, value, NULL);
    if (locale != NULL)
        freelocale(locale);
    return locale != NULL;
}

static const char *time_zone_here(Arena *arena)
{
    char link[256] = "";
    const char *name =
        readlink("/etc/localtime", link, sizeof link - 1) > 0 ? strstr(link, "zoneinfo/") : NULL;
    const char *zone = getenv("TZ");
    return zone != NULL   ? (names_time_zone(arena, zone) ? zone : "$TZ")
           : name != NULL ? arena_string(arena, name + strlen("zoneinfo/"))
                          : ":/etc/localtime";
}

static const char *locale_here(Arena *arena)
{
    static const char *const names[] = {"LC_ALL", "LANG", "LC_CTYPE"};
    for (size_t i = 0; i < sizeof names / sizeof names[0]; i++) {
        const char *value = getenv(names[i]);
        if (value != NULL && *value != '\0')
            return names_locale(value) ? value : arena_printf(arena, "$%s", names[i]);
    }
    return "C";
}

static const char *umask_here(Arena *arena)
{
    const mode_t mask = umask(0);
    umask(mask);
    return arena_printf(arena, "%03o", mask);
}

static const char *folder_order_here(Arena *arena)
{
    (void)arena;
    return "the file system's own order";
}

static const char *user_here(Arena *arena)
{
    (void)arena;
    return geteuid() == 0 ? "root" : ordinary_user;
}

static const Factor factors[] = {
    {"timezone", "time zone", surroundings_time_zones, with_time_zone, time_zone_here,
     "Use gmtime() and timegm() for fixed dates, or set TZ and call tzset() in the test's setup."},
    {"locale", "locale", surroundings_distinct_locales, with_locale, locale_here,
     "Name the locale that it needs in setlocale(), and skip the test where that locale is missing."},
    {"umask", "umask", surroundings_umasks, with_umask, umask_here,
     "Call umask() in the test's setup, or chmod() the files that it makes."},
    {"directory-order", "order of a folder's entries", surroundings_folder_orders, with_folder_order,
     folder_order_here, "Sort the entries before comparing them, as scandir() with alphasort() does."},
    {"user", "user", other_users, with_user, user_here,
     "Root is never denied access, and other users lack its privileges. Skip the test where geteuid() does "
     "not suit it."},
};

static bool try_value(const Study *study, const Factor *factor, const char *value)
{
    Arena *arena = &study->runner->arena;
    Diagnosis *diagnosis = study->diagnosis;
    Experiment *alone = &study->of[ALONE];
    const Outcome sought = count_all_failed(alone->count) ? PASSED : FAILED;
    const Conditions conditions = factor->conditions(value);
    if (study_screen(study, OTHER_ENVIRONMENTS, conditions) != sought)
        return false;
    Experiment *changed = study_design(
        study, WITH_SUSPECT, arena_printf(arena, "alone, with the %s %s", factor->words, value), conditions);
    /* A shuffle changes with the seed, and so does not always have the same outcome. */
    changed->requirement = strcmp(value, "shuffled") == 0 ? TENFOLD_DIFFERENCE : OPPOSITE_OUTCOME;
    if (!study_confirm(study, changed, alone))
        return false;
    diagnosis->factor = factor->name;
    diagnosis->passes_with = sought == PASSED ? value : factor->here(arena);
    diagnosis->fails_with = sought == FAILED ? value : factor->here(arena);
    if (sought == PASSED && conditions.umask != NULL)
        alone->failing_conditions.umask = diagnosis->fails_with;
    const char *explanation =
        arena_printf(arena, "Its outcome depends on the %s. It passes with %s, and fails with %s.",
                     factor->words, diagnosis->passes_with, diagnosis->fails_with);
    study_conclude_from(
        study, changed, alone,
        &(Design){.cause = CAUSE_ENVIRONMENT, .explanation = explanation, .remedy = factor->remedy});
    /* Root in a user namespace lacks privileges that a test may expect of the real one. */
    if (conditions.user == USER_ROOT && sought == FAILED && diagnosis->confidence == CONFIDENCE_HIGH)
        diagnosis->confidence = CONFIDENCE_MEDIUM;
    return true;
}

/* The factors take turns, so that each has had its likeliest values if the time runs out. */
bool environment_try(const Study *study)
{
    enum { FACTOR_COUNT = sizeof factors / sizeof factors[0] };
    Values values[FACTOR_COUNT];
    size_t most = 0;
    for (size_t i = 0; i < FACTOR_COUNT; i++) {
        values[i] = factors[i].values(&study->runner->arena);
        most = values[i].count > most ? values[i].count : most;
    }
    for (size_t turn = 0; turn < most && (turn == 0 || !study_is_overdue(study)); turn++) {
        for (size_t i = 0; i < FACTOR_COUNT && !count_is_mixed(study->of[ALONE].count); i++) {
            if (turn < values[i].count && try_value(study, &factors[i], values[i].items[turn]))
                return true;
        }
    }
    return false;
}
