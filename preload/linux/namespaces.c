#include "preload/linux/namespaces.h"

#include "preload/base/files.h"
#include "preload/base/span.h"
#include "preload/linux/loopback.h"
#include "preload/linux/process.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool setting_is(const char *path, const char *value)
{
    char found[16];
    return read_small_file(path, found, sizeof found) && strcmp(found, value) == 0;
}

static const char *fix_for_namespaces(int cause)
{
    if (setting_is("/proc/sys/kernel/apparmor_restrict_unprivileged_userns", "1\n"))
        return "run `sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`";
    if (setting_is("/proc/sys/kernel/unprivileged_userns_clone", "0\n"))
        return "run `sudo sysctl kernel.unprivileged_userns_clone=1`";
    if (cause == ENOSPC)
        return "raise the limits on namespaces, as with `sudo sysctl user.max_user_namespaces=10000`, or run "
               "fewer jobs";
    return "allow user namespaces; in Docker that takes --security-opt seccomp=unconfined "
           "--security-opt apparmor=unconfined";
}

static bool fail(const char *step, Text *error)
{
    const int cause = errno;
    text_printf(error, "%s: %s; %s", step, strerror(cause), fix_for_namespaces(cause));
    return false;
}

static bool write_setting(const char *path, const char *value)
{
    const int file = open(path, O_WRONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    const bool is_written = write_all(file, value, strlen(value));
    const int cause = errno;
    close(file);
    errno = cause;
    return is_written;
}

static bool map_to_itself(const char *map, unsigned id)
{
    char line[64];
    snprintf(line, sizeof line, "%u %u 1", id, id);
    return write_setting(map, line);
}

/* Maps each ID that exists in this namespace to itself in that of `process`. */
static bool map_all_ids(pid_t process, const char *map)
{
    char path[48];
    Text own = {0};
    Text lines = {0};
    snprintf(path, sizeof path, "/proc/self/%s", map);
    text_add_file(&own, path);
    for (Span rest = span_of(text_string(&own)); !span_is_empty(rest);) {
        char *field = (char *)span_take_until(&rest, '\n').start;
        const unsigned long first = strtoul(field, &field, 10);
        (void)strtoul(field, &field, 10);
        text_printf(&lines, "%lu %lu %lu\n", first, first, strtoul(field, NULL, 10));
    }
    snprintf(path, sizeof path, "/proc/%d/%s", (int)process, map);
    return write_setting(path, text_string(&lines));
}

/*
 * Root in a container may lack the right to mount, but must still be able to change the files of other users.
 * Only a process that stays outside can give it their IDs.
 */
static bool unshare_with_all_ids(int kinds, bool *is_mapped)
{
    int has_left[2];
    if (pipe2(has_left, O_CLOEXEC) != 0)
        return false;
    SignalBlock block;
    signal_block_begin(&block);
    const pid_t own = getpid();
    const pid_t mapper = process_copy(0);
    if (mapper == 0) {
        char sign = 0;
        close(has_left[1]);
        _exit(read(has_left[0], &sign, 1) == 1 && map_all_ids(own, "uid_map") && map_all_ids(own, "gid_map")
                  ? EXIT_SUCCESS
                  : EXIT_FAILURE);
    }
    const bool is_inside = unshare(kinds) == 0;
    const int cause = errno;
    if (is_inside)
        write_all(has_left[1], "", 1);
    close(has_left[0]);
    close(has_left[1]);
    *is_mapped = mapper > 0 && process_wait(mapper, 0) == 0;
    signal_block_end(&block);
    errno = cause;
    return is_inside;
}

static bool has_capability(const Namespaces *namespaces, unsigned capability)
{
    return (namespaces->capabilities[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability)) != 0;
}

static bool enter_as_user(const Namespaces *namespaces, int kinds, Text *error)
{
    const uid_t user = geteuid();
    const gid_t group = getegid();
    bool is_mapped = false;
    if (has_capability(namespaces, CAP_SETUID) && has_capability(namespaces, CAP_SETGID)
            ? !unshare_with_all_ids(CLONE_NEWUSER | kinds, &is_mapped)
            : unshare(CLONE_NEWUSER | kinds) != 0)
        return fail("namespaces are not allowed: unshare", error);
    /* A process that has changed its user cannot write its own maps otherwise. */
    const bool was_dumpable = prctl(PR_GET_DUMPABLE, 0, 0, 0, 0) == 1;
    prctl(PR_SET_DUMPABLE, 1, 0, 0, 0);
    is_mapped = is_mapped ||
                (map_to_itself("/proc/self/uid_map", user) && write_setting("/proc/self/setgroups", "deny") &&
                 map_to_itself("/proc/self/gid_map", group));
    if (!is_mapped)
        return fail("namespaces are not allowed: keeping the user and group IDs", error);
    prctl(PR_SET_DUMPABLE, was_dumpable, 0, 0, 0);
    return true;
}

bool namespaces_enter(Namespaces *namespaces, int kinds, Text *error)
{
    *namespaces = (Namespaces){.header.version = _LINUX_CAPABILITY_VERSION_3};
    syscall(SYS_capget, &namespaces->header, namespaces->capabilities);
    const bool has_own_network = (kinds & CLONE_NEWNET) != 0;
    HostAddresses addresses = {0};
    if (has_own_network)
        host_addresses_read(&addresses);
    kinds |= CLONE_NEWNS | CLONE_NEWIPC;
    /* With privileges no user namespace is needed, and the files of other users keep their owners. */
    namespaces->is_privileged = has_capability(namespaces, CAP_SYS_ADMIN) &&
                                has_capability(namespaces, CAP_NET_ADMIN) && unshare(kinds) == 0;
    if (!namespaces->is_privileged && !enter_as_user(namespaces, kinds, error))
        return false;
    /* No mount below may reach the rest of the system. */
    if (mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0)
        return fail("mounts are not allowed: mount", error);
    return !has_own_network || loopback_start(&addresses) || fail("starting the loopback interface", error);
}

bool namespaces_finish(Namespaces *namespaces, const char *working_folder, Text *error)
{
    /* These only list the queues of the new namespace, so a failure does no harm. */
    mount("librepeat", "/dev/mqueue", "mqueue", 0, NULL);
    if (chdir(working_folder) != 0) {
        text_printf(error, "entering the view of the working folder: %s", strerror(errno));
        return false;
    }
    /* A user namespace grants every capability, and a test of permissions would notice. */
    return namespaces->is_privileged ||
           syscall(SYS_capset, &namespaces->header, namespaces->capabilities) == 0 ||
           fail("giving up capabilities", error);
}
