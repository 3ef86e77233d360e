#include "preload/supervisor/process/process_handle.h"

#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/linux/process_info.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { DEEPEST_ANCESTRY = 1024 };

bool process_adopts_orphans(void)
{
    int adopts = 0;
    return prctl(PR_GET_CHILD_SUBREAPER, &adopts, 0, 0, 0) == 0 && adopts != 0;
}

static bool is_child(pid_t id)
{
    return waitid(P_PID, (id_t)id, &(siginfo_t){0}, WEXITED | WNOHANG | WNOWAIT) == 0;
}

static bool maps_shared_memory(pid_t id)
{
    char path[32];
    char inode[48];
    snprintf(path, sizeof path, "/proc/%d/maps", (int)id);
    snprintf(inode, sizeof inode, " %ju ", (uintmax_t)file_identity(session.shared_descriptor).inode);
    Text maps = {0};
    text_add_file(&maps, path);
    bool is_found = false;
    for (const char *at = text_string(&maps); !is_found && (at = strstr(at, inode)) != NULL; at++)
        is_found = strncmp(at + strspn(at, " 0123456789"), "/memfd:", strlen("/memfd:")) == 0;
    text_release(&maps);
    return is_found;
}

/* Where orphans are not adopted, a process of the run is known by the memory that it shares with us. */
static bool descends_from_a_copy(pid_t id)
{
    ProcessInfo info = {.parent = id};
    for (int i = 0; i < DEEPEST_ANCESTRY && info.parent > 1 && process_read(info.parent, &info); i++) {
        if (maps_shared_memory(info.id))
            return info.id != session.guard && info.id != session.supervisor;
    }
    return false;
}

static bool belongs_to_run(pid_t id)
{
    return process_descends_from(id, getpid()) || (!process_adopts_orphans() && descends_from_a_copy(id));
}

/* -1 where the kernel, a container or valgrind has no such descriptors. */
static int pin(pid_t id)
{
    errno = ENOSYS;
    return process_is_under_valgrind() ? -1 : (int)syscall(SYS_pidfd_open, id, 0);
}

bool process_signal(pid_t id, int signal)
{
    if (id <= 0)
        return false;
    if (is_child(id))
        return kill(id, signal) == 0;
    const int handle = pin(id);
    if (handle < 0)
        return errno != ESRCH && belongs_to_run(id) && kill(id, signal) == 0;
    errno = 0;
    const bool is_sent = belongs_to_run(id) && syscall(SYS_pidfd_send_signal, handle, signal, NULL, 0) == 0;
    const int cause = errno;
    close(handle);
    /* The handle may have taken the last free descriptor, or the second call may be forbidden. */
    return is_sent || (cause != 0 && cause != ESRCH && belongs_to_run(id) && kill(id, signal) == 0);
}

void process_signal_through(pid_t snapshot, pid_t attempt, int signal)
{
    if (snapshot > 0 && attempt > 0 && attempt < INT_MAX / NSIG && is_child(snapshot))
        sigqueue(snapshot, SIGNAL_FOR_ATTEMPT, (union sigval){.sival_int = attempt * NSIG + signal});
}
