#include "preload/rollback/snapshot/children.h"

#include "preload/hooking/hooks.h"
#include "preload/ipc/session.h"
#include "preload/linux/process_info.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static pid_t (*original_waitpid)(pid_t child, int *status, int options);
static _Atomic uint64_t collected[ORPHAN_COUNT];
static Text kept_children; /* their IDs, with spaces between */
static bool has_kept_children;

static bool collect(pid_t orphan, int *status)
{
    for (size_t i = 0; i < ORPHAN_COUNT; i++) {
        const uint64_t ending = session.shared->orphan_endings[i];
        if ((pid_t)(ending >> 32) == orphan && atomic_exchange(&collected[i], ending) != ending) {
            if (status != NULL)
                *status = (int)(uint32_t)ending;
            return true;
        }
    }
    return false;
}

static pid_t wait_for_orphan(pid_t orphan, int *status, int options)
{
    for (;; clock_sleep(MILLISECOND)) {
        /* In this order: the supervisor notes an ending before it reaps the process. */
        ProcessInfo info;
        const bool is_adopted = process_read(orphan, &info) && info.parent == session.supervisor;
        if (collect(orphan, status))
            return orphan;
        if (!is_adopted) {
            errno = ECHILD;
            return -1;
        }
        if ((options & WNOHANG) != 0)
            return 0;
    }
}

static pid_t on_waitpid(pid_t child, int *status, int options)
{
    const pid_t ended = original_waitpid(child, status, options);
    return ended < 0 && errno == ECHILD && child > 0 ? wait_for_orphan(child, status, options) : ended;
}

static bool is_running(pid_t child)
{
    ProcessInfo info;
    return process_read(child, &info) && !info.is_dead;
}

static bool save(const Savepoint *point, Text *why_not)
{
    text_truncate(&kept_children, 0);
    has_kept_children = waitid(P_ALL, 0, &(siginfo_t){0}, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0;
    if (!has_kept_children)
        return true;
    if (!point->keeps_setups)
        return rollback_refuse(why_not, "the program has a child process from before the unit");
    Text children = {0};
    text_add_file(&children, "/proc/thread-self/children");
    char *rest = (char *)text_string(&children);
    for (pid_t child = 0; (child = (pid_t)strtol(rest, &rest, 10)) > 0;) {
        if (is_running(child))
            text_printf(&kept_children, "%d ", (int)child);
    }
    text_release(&children);
    return true;
}

bool children_are_kept(void)
{
    return has_kept_children;
}

/* A child that asked for a signal at its parent's death has been sent it by now, but may not have died yet.
 */
static bool is_about_to_end(pid_t child)
{
    const uint64_t ending =
        1U << (SIGKILL - 1) | 1U << (SIGTERM - 1) | 1U << (SIGHUP - 1) | 1U << (SIGINT - 1);
    ProcessStatus status;
    return process_read_status(child, &status) && ((process_status_number(&status, "\nSigPnd:", 16) |
                                                    process_status_number(&status, "\nShdPnd:", 16)) &
                                                   ending) != 0;
}

/* A copy can still wait for such a child, as the program could have. */
static bool has_exited_unreaped(pid_t child)
{
    for (ProcessInfo info; process_read(child, &info) && info.parent == session.supervisor;)
        clock_sleep(MILLISECOND);
    for (size_t i = 0; i < ORPHAN_COUNT; i++) {
        const uint64_t ending = session.shared->orphan_endings[i];
        if ((pid_t)(ending >> 32) == child)
            return WIFEXITED((int)(uint32_t)ending);
    }
    return false;
}

static bool restore(const Savepoint *point, Text *why_not)
{
    (void)point;
    char *rest = (char *)text_string(&kept_children);
    for (pid_t child = 0; (child = (pid_t)strtol(rest, &rest, 10)) > 0;) {
        if (is_running(child) ? is_about_to_end(child) : !has_exited_unreaped(child))
            return rollback_refuse(why_not, "a child process from before the unit has ended");
    }
    if (has_kept_children && original_waitpid == NULL)
        hooks_place(HOOK_RELATIVES, &(Hook){"waitpid", (Code)on_waitpid, &original_waitpid}, 1);
    return true;
}

const RollbackMethod child_rollback = {.save = save, .restore = restore};
