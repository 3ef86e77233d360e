#include "preload/linux/namespaces.h"

#include "preload/base/files.h"
#include "preload/linux/folder_views.h"
#include "preload/linux/process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/capability.h>
#include <net/if.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

typedef struct Capabilities {
    struct __user_cap_header_struct header;
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];
} Capabilities;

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

static bool enter_as_user(int kinds, Text *error)
{
    const uid_t user = geteuid();
    const gid_t group = getegid();
    if (unshare(CLONE_NEWUSER | kinds) != 0)
        return fail("namespaces are not allowed: unshare", error);
    /* A process that has changed its user cannot write its own maps otherwise. */
    const bool was_dumpable = prctl(PR_GET_DUMPABLE, 0, 0, 0, 0) == 1;
    prctl(PR_SET_DUMPABLE, 1, 0, 0, 0);
    const bool is_mapped = map_to_itself("/proc/self/uid_map", user) &&
                           write_setting("/proc/self/setgroups", "deny") &&
                           map_to_itself("/proc/self/gid_map", group);
    if (!is_mapped)
        return fail("namespaces are not allowed: keeping the user and group IDs", error);
    prctl(PR_SET_DUMPABLE, was_dumpable, 0, 0, 0);
    return true;
}

static bool start_loopback(void)
{
    const int control = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (control < 0)
        return false;
    struct ifreq request = {.ifr_name = "lo", .ifr_flags = IFF_UP | IFF_LOOPBACK | IFF_RUNNING};
    const bool is_up = ioctl(control, SIOCSIFFLAGS, &request) == 0;
    const int cause = errno;
    close(control);
    errno = cause;
    return is_up;
}

static bool has_capability(const Capabilities *capabilities, unsigned capability)
{
    return (capabilities->sets[CAP_TO_INDEX(capability)].effective & CAP_TO_MASK(capability)) != 0;
}

static bool enter(const NamespaceOptions *options, Text *error)
{
    char working_folder[PATH_MAX];
    if (getcwd(working_folder, sizeof working_folder) == NULL || strcmp(working_folder, "/") == 0) {
        text_add(error, "the working folder is / or has been removed; run the tests from another folder");
        return false;
    }
    if (process_has_threads()) {
        text_add(error, "a thread has been started already, and a process with threads cannot enter "
                        "namespaces; start it in main(), or in a setup that runs in each attempt");
        return false;
    }
    Capabilities own = {.header.version = _LINUX_CAPABILITY_VERSION_3};
    syscall(SYS_capget, &own.header, own.sets);
    /* With privileges no user namespace is needed, and the files of other users keep their owners. */
    const int kinds = CLONE_NEWNS | CLONE_NEWIPC | (options->shares_network ? 0 : CLONE_NEWNET);
    const bool is_privileged =
        has_capability(&own, CAP_SYS_ADMIN) && has_capability(&own, CAP_NET_ADMIN) && unshare(kinds) == 0;
    if (!is_privileged && !enter_as_user(kinds, error))
        return false;
    /* No mount below may reach the rest of the system. */
    if (mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0)
        return fail("mounts are not allowed: mount", error);
    if (!options->shares_network && !start_loopback())
        return fail("starting the loopback interface", error);
    if (!folder_views_mount(options->temporary_folder, options->shared_paths, is_privileged, error)) {
        text_add(error,
                 "; it takes Linux 5.11 or later with overlayfs, and without privileges a working folder "
                 "with nothing mounted under it");
        return false;
    }
    /* These only list the queues of the new namespace, so a failure does no harm. */
    mount("librepeat", "/dev/mqueue", "mqueue", 0, NULL);
    if (chdir(working_folder) != 0)
        return fail("entering the view of the working folder", error);
    /* A user namespace grants every capability, and a test of permissions would notice. */
    return is_privileged || syscall(SYS_capset, &own.header, own.sets) == 0 ||
           fail("giving up capabilities", error);
}

bool namespaces_enter(const NamespaceOptions *options, Text *error)
{
    Text reason = {0};
    const bool is_inside = enter(options, &reason);
    if (!is_inside)
        text_printf(error, "REPEAT_SANDBOX cannot be used here: %s", text_string(&reason));
    text_release(&reason);
    return is_inside;
}
