#include "preload/rollback/snapshot/system_v.h"

#include "preload/base/key.h"
#include "preload/base/vector.h"

#include <sys/msg.h>
#include <sys/sem.h>
#include <unistd.h>

typedef struct Keyed {
    Key (*read_fingerprint)(int id);
    int id;
    Key fingerprint;
} Keyed;

static Vector(Keyed) keyed;

static Key queue_fingerprint(int queue)
{
    struct msqid_ds facts = {0};
    msgctl(queue, IPC_STAT, &facts);
    return key_mix(key_mix(0, facts.msg_qnum), (uint64_t)facts.msg_lspid);
}

static Key semaphores_fingerprint(int set)
{
    Key values = 0;
    for (int i = 0, value = 0; (value = semctl(set, i, GETVAL)) >= 0; i++)
        values = key_mix(values, (uint64_t)value);
    return values;
}

/* False for one without a key. */
static bool note(const struct ipc_perm *permissions, int id, Key (*read_fingerprint)(int id))
{
    if (permissions->__key == IPC_PRIVATE)
        return false;
    vector_add(&keyed, (Keyed){read_fingerprint, id, read_fingerprint(id)});
    return true;
}

/* Neither kind records who made it, only who used it last. */
static bool note_filled_queues(void)
{
    union {
        struct msginfo system;
        struct msqid_ds queue;
    } facts = {0};
    const int last = msgctl(0, MSG_INFO, &facts.queue);
    const bool has_any = last >= 0 && facts.system.msgpool > 0;
    for (int index = 0; has_any && index <= last; index++) {
        const int queue = msgctl(index, MSG_STAT, &facts.queue);
        if (queue >= 0 && facts.queue.msg_qnum > 0 && facts.queue.msg_lspid == getpid() &&
            !note(&facts.queue.msg_perm, queue, queue_fingerprint))
            return false;
    }
    return true;
}

static bool has_used(int set, const struct semid_ds *facts)
{
    for (int i = 0; i < (int)facts->sem_nsems; i++) {
        if (semctl(set, i, GETPID) == getpid())
            return true;
    }
    return false;
}

static bool note_set_semaphores(void)
{
    struct seminfo system = {0};
    const int last = semctl(0, 0, SEM_INFO, &system);
    for (int index = 0; system.semusz > 0 && index <= last; index++) {
        struct semid_ds facts = {0};
        const int set = semctl(index, 0, SEM_STAT, &facts);
        if (set >= 0 && has_used(set, &facts) && !note(&facts.sem_perm, set, semaphores_fingerprint))
            return false;
    }
    return true;
}

static bool save(const Savepoint *point, Text *why_not)
{
    keyed.count = 0;
    if (point->keeps_setups)
        return true;
    if (!note_filled_queues())
        return rollback_refuse(why_not, "the program has filled a System V message queue");
    return note_set_semaphores() || rollback_refuse(why_not, "the program has set a System V semaphore");
}

static bool restore(const Savepoint *point, Text *why_not)
{
    (void)point;
    VECTOR_EACH (entry, &keyed) {
        if (entry->read_fingerprint(entry->id) != entry->fingerprint)
            return rollback_refuse(why_not, "an attempt has changed a System V queue or semaphore");
    }
    return true;
}

const RollbackMethod system_v_rollback = {.save = save, .restore = restore};
