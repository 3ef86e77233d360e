#include "preload/contract/surroundings.h"

#include "preload/base/files.h"

#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LOCALE_FOLDER "/usr/lib/locale"
#define ARCHIVE_MAGIC 0xde020109U

enum { LONGEST_LOCALE_NAME = 64 };

typedef struct Collection {
    Arena *arena;
    Values values;
} Collection;

/* The start of glibc's locale-archive, and an entry of its table of names. */
typedef struct ArchiveHeader {
    uint32_t magic, serial, table_offset, table_used, table_size;
} ArchiveHeader;

typedef struct ArchiveEntry {
    uint32_t hash, name_offset, record_offset;
} ArchiveEntry;

static void add(Collection *collection, const char *value)
{
    vector_add_in(collection->arena, &collection->values, arena_string(collection->arena, value));
}

static Values values_of(Arena *arena, const char *const *words)
{
    Collection collection = {arena, {0}};
    for (; *words != NULL; words++)
        add(&collection, *words);
    return collection.values;
}

Values surroundings_time_zones(Arena *arena)
{
    /* With a rule to fall back on where the zone files are not installed. */
    static const char *const zones[][2] = {
        {"UTC", "UTC0"},
        {"Pacific/Kiritimati", "<+14>-14"},
        {"Etc/GMT+12", "<-12>12"},
        {"America/Los_Angeles", "PST8PDT,M3.2.0,M11.1.0"},
        {"America/New_York", "EST5EDT,M3.2.0,M11.1.0"},
        {"Europe/London", "GMT0BST,M3.5.0/1,M10.5.0"},
        {"Europe/Berlin", ZONE_WITH_DAYLIGHT_SAVING},
        {"Europe/Moscow", "MSK-3"},  /* its offset has changed */
        {"Europe/Dublin", NULL},     /* winter is its daylight-saving time */
        {"America/Sao_Paulo", NULL}, /* some of its days had no midnight */
        {"Asia/Kathmandu", "<+0545>-5:45"},
        {"Asia/Tokyo", "JST-9"},
        {"Australia/Lord_Howe", "<+1030>-10:30<+11>-11,M10.1.0,M4.1.0"},
    };
    const char *named = getenv("TZDIR");
    const int folder = open(named != NULL ? named : "/usr/share/zoneinfo", O_PATH | O_CLOEXEC);
    Collection collection = {arena, {0}};
    for (size_t i = 0; i < sizeof zones / sizeof zones[0]; i++) {
        const char *value = zones[i][faccessat(folder, zones[i][0], R_OK, 0) != 0];
        if (value != NULL)
            add(&collection, value);
    }
    if (folder >= 0)
        close(folder);
    return collection.values;
}

/* Keeps the list sorted after its first entry, so that a seed picks the same locale on every file system. */
static void add_locale(Collection *collection, const char *name)
{
    add(collection, name);
    const char **items = collection->values.items;
    for (size_t i = collection->values.count - 1; i > 1 && strcmp(items[i - 1], items[i]) > 0; i--) {
        const char *later = items[i - 1];
        items[i - 1] = items[i];
        items[i] = later;
    }
}

static void add_locale_folder(void *collection, int folder, const char *name)
{
    const int locale = openat(folder, name, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (locale < 0)
        return;
    if (faccessat(locale, "LC_CTYPE", R_OK, 0) == 0)
        add_locale(collection, name);
    close(locale);
}

static void add_archived_locales(Collection *collection)
{
    const int archive = open(LOCALE_FOLDER "/locale-archive", O_RDONLY | O_CLOEXEC);
    if (archive < 0)
        return;
    ArchiveHeader header;
    const bool is_known =
        read(archive, &header, sizeof header) == sizeof header && header.magic == ARCHIVE_MAGIC;
    Text table = {0};
    if (is_known)
        text_add_file_part(&table, archive, header.table_offset, header.table_size * sizeof(ArchiveEntry));
    for (size_t at = 0; at + sizeof(ArchiveEntry) <= table.length; at += sizeof(ArchiveEntry)) {
        ArchiveEntry entry;
        memcpy(&entry, table.bytes + at, sizeof entry);
        char name[LONGEST_LOCALE_NAME + 1] = "";
        if (entry.record_offset != 0 && pread(archive, name, LONGEST_LOCALE_NAME, entry.name_offset) > 0)
            add_locale(collection, name);
    }
    text_release(&table);
    close(archive);
}

Values surroundings_locales(Arena *arena)
{
    Collection collection = {arena, {0}};
    add(&collection, "C");
    folder_each(AT_FDCWD, LOCALE_FOLDER, add_locale_folder, &collection);
    /* glibc does not look in the archive when this is set. */
    const char *path = getenv("LOCPATH");
    if (path == NULL || *path == '\0')
        add_archived_locales(&collection);
    while (path != NULL && *path != '\0') {
        const size_t length = strcspn(path, ":");
        folder_each(AT_FDCWD, arena_copy(arena, path, length), add_locale_folder, &collection);
        path += length + (path[length] == ':');
    }
    return collection.values;
}

Values surroundings_distinct_locales(Arena *arena)
{
    static const char *const wanted[] = {"C",     "C.",    "de_DE", "fr_FR", "tr_TR", "en_US.",
                                         "ru_RU", "ja_JP", "zh_CN", "ar_",   "sv_SE", "et_EE"};
    enum { COUNT = sizeof wanted / sizeof wanted[0] };
    const Values all = surroundings_locales(arena);
    if (all.count <= COUNT)
        return all;
    Values some = {0};
    for (size_t i = 0; i < COUNT; i++) {
        size_t at = 0;
        while (at < all.count && strncmp(all.items[at], wanted[i], strlen(wanted[i])) != 0)
            at++;
        vector_add_in(arena, &some, all.items[at < all.count ? at : i * all.count / COUNT]);
    }
    return some;
}

Values surroundings_umasks(Arena *arena)
{
    return values_of(arena, (const char *const[]){"022", "002", "027", "077", "000", NULL});
}

Values surroundings_folder_orders(Arena *arena)
{
    return values_of(arena, (const char *const[]){"sorted", "reversed", "shuffled", NULL});
}

const char *boundary_name(Boundary boundary)
{
    static const char names[BOUNDARY_COUNT][16] = {"second", "minute", "hour",     "day",
                                                   "month",  "year",   "leap-day", "daylight-saving"};
    return names[boundary];
}
