#include "preload/linux/headroom.h"

#include "preload/base/files.h"
#include "preload/linux/process_info.h"

#include <ctype.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#define GROUPS "/sys/fs/cgroup"
#define NONE UINT64_MAX

enum { DEEPEST_TREE = 32, AMPLE_TASKS = 10000 };

/* The number after `label`, which may be "". NONE for a missing file, and for "max" or -1. */
static uint64_t number_in(const char *folder, const char *name, const char *label)
{
    char path[PATH_MAX];
    char text[4096];
    if (snprintf(path, sizeof path, "%s/%s", folder, name) >= PATH_MAX ||
        !read_small_file(path, text, sizeof text))
        return NONE;
    const char *at = strstr(text, label);
    if (at == NULL)
        return NONE;
    at += strlen(label);
    at += strspn(at, " ");
    return isdigit((unsigned char)*at) ? strtoull(at, NULL, 10) : NONE;
}

static void lower(uint64_t *room, uint64_t limit, uint64_t used)
{
    const uint64_t left = limit > used ? limit - used : 0;
    if (limit != NONE && used != NONE && left < *room)
        *room = left;
}

/* The files of one version of control groups. */
typedef struct GroupFiles {
    char memory_limit[24];
    char memory_use[24];
    char caches[2][24]; /* labels in memory.stat */
    char quota[24];
    char period[24];
    char period_label[2];
} GroupFiles;

static void obey_group(Headroom *room, const char *folder, const GroupFiles *files)
{
    lower(&room->tasks, number_in(folder, "pids.max", ""), number_in(folder, "pids.current", ""));
    const uint64_t limit = number_in(folder, files->memory_limit, "");
    uint64_t used = limit != NONE ? number_in(folder, files->memory_use, "") : NONE;
    /* The kernel gives up cached files before it kills anything. */
    for (size_t i = 0; used != NONE && i < 2; i++)
        lower(&used, used, number_in(folder, "memory.stat", files->caches[i]));
    lower(&room->bytes, limit, used);
    const uint64_t quota = number_in(folder, files->quota, "");
    const uint64_t period = quota != NONE ? number_in(folder, files->period, files->period_label) : NONE;
    if (period != NONE && period > 0 && quota > 0 && (quota + period - 1) / period < room->processors)
        room->processors = (uint32_t)((quota + period - 1) / period);
}

/* Each line is NUMBER:CONTROLLERS:PATH, without controllers in version 2. Every group above ours counts. */
static void obey_groups(Headroom *room)
{
    static const GroupFiles first = {
        "memory.limit_in_bytes", "memory.usage_in_bytes", {"total_active_file", "total_inactive_file"},
        "cpu.cfs_quota_us",      "cpu.cfs_period_us",     ""};
    static const GroupFiles second = {"memory.max", "memory.current", {"\nactive_file", "\ninactive_file"},
                                      "cpu.max",    "cpu.max",        " "};
    Text lines = {0};
    text_add_file(&lines, "/proc/self/cgroup");
    for (char *rest = lines.bytes; rest != NULL;) {
        char *path = strsep(&rest, "\n");
        strsep(&path, ":");
        const char *controllers = strsep(&path, ":");
        char folder[PATH_MAX];
        if (path == NULL || snprintf(folder, sizeof folder, GROUPS "/%s%s", controllers, path) >= PATH_MAX)
            continue;
        for (char *slash = strchr(folder, '\0'); slash > folder + strlen(GROUPS);
             slash = strrchr(folder, '/')) {
            *slash = '\0';
            obey_group(room, folder, *controllers != '\0' ? &first : &second);
        }
    }
    text_release(&lines);
}

static void add_if_ours(void *tasks, pid_t process)
{
    ProcessStatus status;
    if (process_read_status(process, &status) && process_status_number(&status, "\nUid:", 10) == getuid())
        *(uint64_t *)tasks += process_status_number(&status, "\nThreads:", 10);
}

/* The user's tasks are counted only when all the machine's together would come near the limit. */
static void obey_user_limit(Headroom *room)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NPROC, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
        return;
    uint64_t tasks = number_in("/proc", "loadavg", "/");
    if (tasks == NONE || tasks + AMPLE_TASKS > limit.rlim_cur) {
        tasks = 0;
        processes_each(add_if_ours, &tasks);
    }
    lower(&room->tasks, limit.rlim_cur, tasks);
}

Headroom headroom_read(void)
{
    cpu_set_t allowed;
    const uint64_t kibibytes = number_in("/proc", "meminfo", "MemAvailable:");
    /* The call fails only when there are more processors than the set can hold. */
    Headroom room = {.tasks = NONE,
                     .bytes = kibibytes != NONE ? kibibytes * 1024 : NONE,
                     .processors = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                                       ? (uint32_t)CPU_COUNT(&allowed)
                                       : CPU_SETSIZE};
    obey_user_limit(&room);
    obey_groups(&room);
    return room;
}

typedef struct Walk {
    Census census;
    pid_t process;
    unsigned depth;
} Walk;

static void count_process(void *context, pid_t process);

static void count_thread(void *context, pid_t thread)
{
    Walk *walk = context;
    ProcessInfo info;
    if (!process_read(thread, &info))
        return;
    walk->census.tasks++;
    walk->census.runnable += info.is_runnable;
    if (thread == walk->process)
        walk->census.bytes += info.resident_pages * (uint64_t)getpagesize();
    if (walk->depth < DEEPEST_TREE)
        thread_each_child(thread, count_process, walk);
}

static void count_process(void *context, pid_t process)
{
    Walk *parent = context;
    Walk walk = {parent->census, process, parent->depth + 1};
    process_each_thread(process, count_thread, &walk);
    parent->census = walk.census;
}

Census census_take(pid_t root)
{
    Walk walk = {0};
    if (access("/proc/thread-self/children", R_OK) == 0)
        count_process(&walk, root);
    return walk.census;
}
