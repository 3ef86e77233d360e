#include "preload/rollback/system_v.h"

#include <sys/msg.h>
#include <sys/sem.h>
#include <unistd.h>

/* Neither kind records who made it, only who used it last. */
static bool has_filled_queue(void)
{
    union {
        struct msginfo system;
        struct msqid_ds queue;
    } facts = {0};
    const int last = msgctl(0, MSG_INFO, &facts.queue);
    const bool has_any = last >= 0 && facts.system.msgpool > 0;
    for (int index = 0; has_any && index <= last; index++) {
        if (msgctl(index, MSG_STAT, &facts.queue) >= 0 && facts.queue.msg_perm.__key == IPC_PRIVATE &&
            facts.queue.msg_qnum > 0 && facts.queue.msg_lspid == getpid())
            return true;
    }
    return false;
}

static bool has_set_semaphore(void)
{
    struct seminfo system = {0};
    const int last = semctl(0, 0, SEM_INFO, &system);
    for (int index = 0; system.semusz > 0 && index <= last; index++) {
        struct semid_ds facts = {0};
        const int set = semctl(index, 0, SEM_STAT, &facts);
        for (int i = 0; set >= 0 && facts.sem_perm.__key == IPC_PRIVATE && i < (int)facts.sem_nsems; i++) {
            if (semctl(set, i, GETPID) == getpid())
                return true;
        }
    }
    return false;
}

static bool save(const Savepoint *point, Text *why_not)
{
    if (point->keeps_setups)
        return true;
    if (has_filled_queue())
        return rollback_refuse(why_not, "the program has filled a System V message queue");
    return !has_set_semaphore() || rollback_refuse(why_not, "the program has set a System V semaphore");
}

const RollbackMethod system_v_rollback = {.save = save};
