#include "preload/supervisor/process/process_tree.h"

#include "preload/base/vector.h"
#include "preload/linux/process.h"
#include "preload/supervisor/process/process_handle.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum { TRIES_TO_LIST = 3 };

/* A process in an uninterruptible sleep may never die. */
#define PATIENCE_AFTER_KILL (2 * SECOND)

typedef struct Listed {
    ProcessInfo info;
    bool is_victim;
} Listed;

static volatile sig_atomic_t hurries;

void processes_hurry(bool hurry)
{
    hurries = hurry;
}

typedef struct Listing {
    Vector(Listed) table;
    size_t known; /* how many entries, in the order of their IDs, have their details */
    bool is_whole;
} Listing;

static int compare_ids(const void *id, const void *listed)
{
    return *(const pid_t *)id - ((const Listed *)listed)->info.id;
}

static void list_one(void *context, pid_t id)
{
    Listing *listing = context;
    if (listing->known == 0 ||
        bsearch(&id, listing->table.items, listing->known, sizeof(Listed), compare_ids) == NULL)
        vector_add(&listing->table, (Listed){.info.id = id});
}

/* IDs first and details after, so that one free descriptor is enough. */
static void list_new(Listing *listing)
{
    listing->is_whole &= processes_each(list_one, listing);
    Listed *all = listing->table.items;
    for (size_t i = listing->known; i < listing->table.count; i++) {
        errno = 0;
        if (process_read(all[i].info.id, &all[listing->known].info))
            listing->known++;
        else
            listing->is_whole &= errno != EMFILE && errno != ENFILE && errno != ENOMEM;
    }
    listing->table.count = listing->known;
}

/* False when a process may have been missed. */
static bool fill(Listing *listing)
{
    listing->table.count = listing->known = 0;
    listing->is_whole = true;
    list_new(listing);
    /* A daemon may have been born meanwhile, of a parent that was dead when we came to it. */
    list_new(listing);
    return listing->is_whole;
}

/* Valid until the next call. */
static Listed *list_all(size_t *count)
{
    static Listing listing;
    for (int tries = 1; !fill(&listing) && tries < TRIES_TO_LIST; tries++)
        continue;
    *count = listing.table.count;
    return listing.table.items;
}

static bool has_children(void)
{
    siginfo_t any;
    return waitid(P_ALL, 0, &any, WEXITED | WNOHANG | WNOWAIT) == 0;
}

Birth youngest_child_birth(pid_t parent)
{
    size_t count = 0;
    const Listed *all = parent != getpid() || has_children() ? list_all(&count) : NULL;
    Birth youngest = {0};
    for (size_t i = 0; i < count; i++) {
        if (all[i].info.parent == parent && birth_is_before(youngest, all[i].info.birth))
            youngest = all[i].info.birth;
    }
    return youngest;
}

static void mark_with_descendants(Listed *all, size_t count, Listed *root)
{
    root->is_victim = true;
    for (size_t i = 0; i < count; i++) {
        if (!all[i].is_victim && all[i].info.parent == root->info.id)
            mark_with_descendants(all, count, &all[i]);
    }
}

/* Whether any victim was alive. */
static bool signal_victims(const Victims *victims, int signal)
{
    size_t count = 0;
    Listed *all = list_all(&count);
    if (count == 0 && victims->alone != 0)
        process_signal(victims->alone, signal);
    for (size_t i = 0; i < count; i++) {
        if (!all[i].is_victim && victims->is_root(&all[i].info, victims->context))
            mark_with_descendants(all, count, &all[i]);
    }
    bool any_alive = false;
    for (size_t i = 0; i < count; i++) {
        /* A process whose first thread has ended looks dead, yet its other threads need the signal. */
        if ((all[i].is_victim || all[i].info.id == victims->alone) && process_signal(all[i].info.id, signal))
            any_alive |= !all[i].info.is_dead;
    }
    return any_alive;
}

void processes_end(const Victims *victims, int signal, Nanoseconds grace)
{
    Nanoseconds until = clock_now() + grace;
    Nanoseconds pause = MILLISECOND / 4;
    for (; grace > 0 && !hurries && clock_now() < until && signal_victims(victims, signal); signal = 0) {
        clock_sleep(pause);
        pause = pause < 16 * MILLISECOND ? pause * 2 : pause;
    }
    /* A child born during one pass is seen only by the next. */
    until = clock_now() + PATIENCE_AFTER_KILL;
    while (signal_victims(victims, SIGKILL) && clock_now() < until)
        clock_sleep(MILLISECOND / 4);
}

static bool is_child_of(const ProcessInfo *process, const void *parent)
{
    return process->parent == *(const pid_t *)parent;
}

void descendants_end(int signal, Nanoseconds grace)
{
    const pid_t self = getpid();
    if (has_children())
        processes_end(&(Victims){.is_root = is_child_of, .context = &self}, signal, grace);
}

typedef struct Sweep {
    pid_t parent;
    Birth spared;
    bool has_killed;
} Sweep;

static void sweep_one(void *context, pid_t id)
{
    Sweep *sweep = context;
    ProcessInfo info;
    if (process_read(id, &info) && info.parent == sweep->parent &&
        birth_is_before(sweep->spared, info.birth) && kill(info.id, SIGKILL) == 0) {
        process_wait(info.id, 0);
        sweep->has_killed = true;
    }
}

void children_sweep(Birth spared)
{
    Sweep sweep = {getpid(), spared, false};
    /* Each pass makes the next generation our children. One that finds nothing may have failed to look. */
    for (int idle_passes = 0; idle_passes < TRIES_TO_LIST && has_children();) {
        sweep.has_killed = false;
        processes_each(sweep_one, &sweep);
        idle_passes += !sweep.has_killed;
    }
}

void process_kill(pid_t id)
{
    if (!process_signal(id, SIGKILL) || process_wait(id, 0) != -1)
        return;
    const Nanoseconds until = clock_now() + PATIENCE_AFTER_KILL;
    for (ProcessInfo info; process_read(id, &info) && !info.is_dead && clock_now() < until;)
        clock_sleep(MILLISECOND / 20);
}
