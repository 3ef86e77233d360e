/*
 * A rollback ends the process that started the program's children, and the supervisor adopts them. The copy
 * that takes its place must still be able to wait for one, as a teardown does for the server of its setup.
 */
#include "preload/ipc/session.h"
#include "preload/rollback/waits.h"
#include "preload/support/process_info.h"

#include <errno.h>
#include <sys/wait.h>

static _Atomic uint64_t collected[ORPHAN_COUNT];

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

pid_t engine_wait_for_orphan(pid_t orphan, int *status, int options)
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
