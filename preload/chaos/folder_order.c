/* readdir(), scandir(), glob() and nftw() all get their entries from getdents64(), about a thousand at a
 * time. */
#include "preload/chaos/folder_order.h"

#include "preload/base/key.h"
#include "preload/base/plain.h"
#include "preload/chaos/callers.h"
#include "preload/hooking/hooks.h"
#include "preload/hooking/module.h"

#include <dirent.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statfs.h>

typedef const struct dirent64 *Entry;

static ssize_t (*real_getdents64)(int folder, void *buffer, size_t size);
static enum { SORTED, REVERSED, SHUFFLED } order;
static uint64_t shuffle_seed;

static bool is_dots(const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
}

static bool comes_before(Entry first, Entry second)
{
    if (order == SHUFFLED)
        return key_mix(key_of(first->d_name), shuffle_seed) < key_mix(key_of(second->d_name), shuffle_seed);
    if (is_dots(first->d_name) || is_dots(second->d_name))
        return is_dots(first->d_name) && (!is_dots(second->d_name) || first->d_name[1] == '\0');
    return (strcmp(first->d_name, second->d_name) < 0) == (order == SORTED);
}

/* Shell sort, because qsort() may use the program's heap. */
static void sort(Entry *entries, size_t count)
{
    for (size_t gap = count / 2; gap > 0; gap /= 2) {
        for (size_t next = gap; next < count; next++) {
            const Entry moved = entries[next];
            size_t at = next;
            for (; at >= gap && comes_before(moved, entries[at - gap]); at -= gap)
                entries[at] = entries[at - gap];
            entries[at] = moved;
        }
    }
}

static void reorder(char *buffer, size_t length)
{
    Arena arena = {0};
    char *copy = memcpy(arena_alloc(&arena, length, 1), buffer, length);
    Entry *entries = arena_alloc(&arena, length / offsetof(struct dirent64, d_name), sizeof(Entry));
    size_t count = 0;
    for (size_t at = 0; at < length; at += entries[count++]->d_reclen)
        entries[count] = (Entry)(copy + at);
    sort(entries, count);
    for (size_t i = 0; i < count; i++)
        buffer = mempcpy(buffer, entries[i], entries[i]->d_reclen);
    arena_release(&arena);
}

/* These have the same order on every machine. */
static bool is_kernels_own(int folder)
{
    struct statfs system;
    return fstatfs(folder, &system) != 0 || system.f_type == PROC_SUPER_MAGIC || system.f_type == SYSFS_MAGIC;
}

static ssize_t on_getdents64(int folder, void *buffer, size_t size)
{
    const ssize_t length = real_getdents64(folder, buffer, size);
    if (length > 0 && caller_is_user(HOOK_CALLER) && !is_kernels_own(folder))
        reorder(buffer, (size_t)length);
    return length;
}

/* A position in a folder means something only in the file system's own order. */
static bool program_seeks_in_folders(void)
{
    for (const Module *module = module_first(); module != NULL; module = module->l_next) {
        const DynamicTables tables = module_tables(module);
        if (module->l_ld != NULL && tables_relocate(&tables, "seekdir"))
            return true;
    }
    return false;
}

static bool start(const char *name, uint64_t seed)
{
    order = plain_after(name, "sorted") != NULL     ? SORTED
            : plain_after(name, "reversed") != NULL ? REVERSED
                                                    : SHUFFLED;
    shuffle_seed = seed;
    return !program_seeks_in_folders() &&
           hooks_place(HOOK_FOLDER_ORDER, &(Hook){"getdents64", (Code)on_getdents64, &real_getdents64}, 1) &&
           real_getdents64 != NULL;
}

bool folder_order_start(const char *name, uint64_t seed)
{
    static char entry[sizeof VARIABLE_ORDER_OF_PARENT + 40];
    if (!start(name, seed))
        return false;
    snprintf(entry, sizeof entry, VARIABLE_ORDER_OF_PARENT "=%.16s:%" PRIu64, name, seed);
    putenv(entry);
    return true;
}

void folder_order_join(const char *value)
{
    const char *colon = strchr(value, ':');
    if (colon != NULL)
        start(value, strtoull(colon + 1, NULL, 10));
}
