#include "inspect/diagnose/process_setup.h"

#include "preload/base/files.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/magic.h>
#include <linux/securebits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

#define CURRENT_PERSONALITY 0xffffffffUL

static bool fix_addresses(void)
{
    return personality((unsigned long)personality(CURRENT_PERSONALITY) | ADDR_NO_RANDOMIZE) != -1;
}

bool process_can_fix_addresses(void)
{
    const int before = personality(CURRENT_PERSONALITY);
    return before != -1 && fix_addresses() && personality((unsigned long)before) != -1;
}

int process_processor_count(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : 1;
}

static bool choose_processors(Processors processors)
{
    if (processors == PROCESSORS_AS_GIVEN)
        return true;
    cpu_set_t chosen;
    memset(&chosen, processors == EVERY_PROCESSOR ? 0xff : 0, sizeof chosen);
    CPU_SET((size_t)sched_getcpu(), &chosen);
    return sched_setaffinity(0, sizeof chosen, &chosen) == 0;
}

static bool write_map(const char *path, unsigned inside, unsigned outside)
{
    const int file = open(path, O_WRONLY | O_CLOEXEC);
    return file >= 0 && dprintf(file, "%u %u 1", inside, outside) > 0 && close(file) == 0;
}

/* In a user namespace the process gets another ID, and still owns its files and can reach the program. */
static bool change_user(User user)
{
    if (user == USER_AS_GIVEN)
        return true;
    if (user == USER_ROOT_WITHOUT_PRIVILEGES)
        return prctl(PR_SET_SECUREBITS, SECBIT_NOROOT, 0, 0, 0) == 0;
    const unsigned id = user == USER_ROOT ? 0 : ORDINARY_USER_ID;
    const uid_t real_user = geteuid();
    const gid_t real_group = getegid();
    if (unshare(CLONE_NEWUSER) != 0)
        return false;
    const int groups = open("/proc/self/setgroups", O_WRONLY | O_CLOEXEC);
    return groups >= 0 && dprintf(groups, "deny") > 0 && write_map("/proc/self/uid_map", id, real_user) &&
           write_map("/proc/self/gid_map", id, real_group);
}

static bool is_within(const char *path, const char *folder)
{
    const size_t length = strlen(folder);
    return strncmp(path, folder, length) == 0 && (path[length] == '/' || path[length] == '\0');
}

/* The path is removed only if it then lies in one of the sandbox's own overlays, so the real one stays. */
static bool enter_and_hide(const NamespaceOptions *sandbox, const char *path)
{
    char resolved[PATH_MAX];
    char here[PATH_MAX];
    char parent[PATH_MAX];
    if (realpath(path, resolved) == NULL || getcwd(here, sizeof here) == NULL || is_within(here, resolved))
        return false;
    for (const char *const *shared = sandbox->shared_paths; *shared != NULL; shared++) {
        if (is_within(*shared, resolved))
            return false;
    }
    const char *folder = dirname(memcpy(parent, resolved, sizeof parent));
    struct stat outside;
    struct stat inside;
    struct statfs system;
    Text unwanted = {0};
    if (stat(folder, &outside) != 0 || !namespaces_enter(sandbox, &unwanted) || stat(folder, &inside) != 0 ||
        statfs(folder, &system) != 0 || system.f_type != OVERLAYFS_SUPER_MAGIC ||
        inside.st_dev == outside.st_dev)
        return false;
    if (unlink(resolved) != 0)
        folder_remove(resolved);
    return access(resolved, F_OK) != 0;
}

bool process_setup_apply(const Conditions *conditions, const NamespaceOptions *sandbox)
{
    Text unwanted = {0};
    if (conditions->hidden_path != NULL ? sandbox == NULL || !enter_and_hide(sandbox, conditions->hidden_path)
                                        : sandbox != NULL && !namespaces_enter(sandbox, &unwanted))
        return false;
    if (conditions->umask != NULL)
        umask((mode_t)strtol(conditions->umask, NULL, 8));
    return (!conditions->fixes_addresses || fix_addresses()) && choose_processors(conditions->processors) &&
           change_user(conditions->user);
}
