#include "preload/rollback/files/ipc_objects.h"

#include "preload/base/arena.h"
#include "preload/rollback/files/contents.h"
#include "preload/rollback/files/rescue.h"
#include "preload/rollback/rollback.h"

#include <mqueue.h>
#include <stdio.h>
#include <string.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>

enum { MOST_SEMAPHORES = 32000, MOST_CHECKED_IN_EACH_CALL = 64, MOST_SAVED_MEMORY = 16 * 1024 * 1024 };

/* What can be seen of an object without using it. */
typedef struct Facts {
    key_t key;
    size_t size;    /* bytes, semaphores or messages */
    size_t users;   /* attached or waiting */
    Key last_users; /* a digest of those that are not of this run */
} Facts;

/* An object as it was at one savepoint. */
typedef struct Object {
    Node node;
    Ref next;
    ObjectKind kind;
    int id;
    Facts old;
    Ref values;
    bool is_new;
    bool is_gone;
    bool is_unsaved;
    bool is_foreign;
    char name[]; /* of a POSIX queue */
} Object;

static unsigned short values[MOST_SEMAPHORES];

static Key process_key(pid_t process)
{
    return key_mix(key_of("process"), (uint64_t)process);
}

/* The run notes each of its processes that uses an object. */
static bool is_foreign_user(pid_t process)
{
    return process != 0 && process != getpid() && journal_find_number(process_key(process)) == 0;
}

static void add_user(Facts *facts, pid_t process, int place)
{
    if (is_foreign_user(process))
        facts->last_users |= UINT64_C(1) << key_mix((Key)place + 1, (uint64_t)process) % 64;
}

static bool read_facts(ObjectKind kind, int id, Facts *facts)
{
    struct shmid_ds memory = {0};
    struct semid_ds set = {0};
    struct msqid_ds queue = {0};
    if (kind == OBJECT_MEMORY && shmctl(id, IPC_STAT, &memory) == 0) {
        *facts = (Facts){memory.shm_perm.__key, memory.shm_segsz, memory.shm_nattch, 0};
    } else if (kind == OBJECT_SEMAPHORES && semctl(id, 0, IPC_STAT, &set) == 0) {
        *facts = (Facts){set.sem_perm.__key, set.sem_nsems, 0, 0};
        for (int i = 0; i < (int)set.sem_nsems && i < MOST_CHECKED_IN_EACH_CALL; i++)
            add_user(facts, semctl(id, i, GETPID), i);
    } else if (kind == OBJECT_QUEUE && msgctl(id, IPC_STAT, &queue) == 0) {
        *facts = (Facts){queue.msg_perm.__key, queue.msg_qnum, 0, 0};
        add_user(facts, queue.msg_lspid, 0);
        add_user(facts, queue.msg_lrpid, 1);
    } else {
        return false;
    }
    return true;
}

static bool has_new_foreign_user(const Object *object, const Facts *now)
{
    return (now->last_users & ~object->old.last_users) != 0;
}

#define FOR_EACH_OBJECT(level)                                                     \
    for (Object *object = store_at(journal->since[level].objects); object != NULL; \
         object = store_at(object->next))

static Key object_key(Level level, ObjectKind kind, int id)
{
    return key_mix(key_mix(key_mix(key_of("object"), level), kind), (uint32_t)id);
}

static Object *add_object(Level level, ObjectKind kind, int id, const char *name)
{
    Object *object = store_add(sizeof *object + strlen(name) + 1);
    object->kind = kind;
    object->id = id;
    memcpy(object->name, name, strlen(name) + 1);
    object->next = journal->since[level].objects;
    journal->since[level].objects = *journal_number(object_key(level, kind, id)) = ref_of(object);
    journal->record_count++;
    return object;
}

static bool save_values(Object *object, Level level)
{
    if (object->kind == OBJECT_QUEUE)
        return object->old.size == 0;
    if (object->kind == OBJECT_SEMAPHORES)
        return object->old.size <= MOST_CHECKED_IN_EACH_CALL && semctl(object->id, 0, GETALL, values) == 0 &&
               blocks_save(level, &object->values, values, object->old.size * sizeof *values);
    void *memory = object->old.size <= MOST_SAVED_MEMORY ? shmat(object->id, NULL, SHM_RDONLY) : (void *)-1;
    if (memory == (void *)-1)
        return false;
    const bool is_saved = blocks_save(level, &object->values, memory, object->old.size);
    shmdt(memory);
    return is_saved;
}

/* NULL if there is no such object. */
static Object *touch(Level level, ObjectKind kind, int id)
{
    Facts now;
    if (!read_facts(kind, id, &now))
        return NULL;
    Object *object = store_at(journal_find_number(object_key(level, kind, id)));
    if (object == NULL || object->is_gone) {
        object = add_object(level, kind, id, "");
        object->old = now;
        object->is_unsaved = !save_values(object, level);
    }
    object->is_foreign |= has_new_foreign_user(object, &now);
    return object;
}

static long record_get(Call *call)
{
    const ObjectKind kind = call->shape->value;
    const key_t key = (key_t)call->arguments[1];
    if ((key != IPC_PRIVATE && (call_flags(call) & IPC_CREAT) == 0) || !journal_lock())
        return call_pass(call);
    const int found = key == IPC_PRIVATE          ? -1
                      : kind == OBJECT_MEMORY     ? shmget(key, 0, 0)
                      : kind == OBJECT_SEMAPHORES ? semget(key, 0, 0)
                                                  : msgget(key, 0);
    const long result = call_pass(call);
    FOR_EACH_LEVEL (level) {
        if (found >= 0 || (int)result < 0 || !level_is_recording(level))
            continue;
        Object *object = add_object(level, kind, (int)result, "");
        object->is_new = true;
        object->old.key = key;
    }
    store_unlock();
    return result;
}

static long record_queue_open(Call *call)
{
    if ((call_flags(call) & O_CREAT) == 0 || !address_is_readable(call_path(call)) || !journal_lock())
        return call_pass(call);
    const mqd_t found = mq_open(call_path(call), O_RDONLY);
    const bool is_new = found < 0 && errno == ENOENT;
    if (found >= 0)
        mq_close(found);
    const long result = call_pass(call);
    FOR_EACH_LEVEL (level) {
        if (!is_new || (int)result < 0 || !level_is_recording(level))
            continue;
        Object *object = add_object(level, OBJECT_POSIX_QUEUE, 0, call_path(call));
        object->is_new = true;
        object->old.last_users = look_at_file(file_identity((int)result));
    }
    store_unlock();
    return result;
}

long ipc_objects_record(Call *call)
{
    if (call->shape->kind == CALL_OBJECT_GET)
        return record_get(call);
    if (call->shape->kind == CALL_QUEUE_OPEN)
        return record_queue_open(call);
    const ObjectKind kind = call->shape->value;
    const bool controls = call->shape->kind == CALL_OBJECT_CONTROL;
    const int command = call_flags(call);
    const bool replaces = controls && (command == IPC_RMID || command == IPC_SET);
    const bool sets = controls && kind == OBJECT_SEMAPHORES && (command == SETVAL || command == SETALL);
    if ((controls && !replaces && !sets) || !journal_lock())
        return call_pass(call);
    Object *objects[LEVEL_COUNT] = {0};
    FOR_EACH_LEVEL (level)
        objects[level] = level_is_recording(level) ? touch(level, kind, (int)call->arguments[1]) : NULL;
    *journal_number(process_key(getpid())) = 1;
    /* The others can block. */
    if (!replaces) {
        store_unlock();
        return call_pass(call);
    }
    const long result = call_pass(call);
    FOR_EACH_LEVEL (level) {
        if ((int)result == 0 && objects[level] != NULL) {
            objects[level]->is_unsaved = true;
            objects[level]->is_gone = command == IPC_RMID;
        }
    }
    store_unlock();
    return result;
}

static const char *describe(const Object *object)
{
    static const char nouns[][16] = {"shared memory", "semaphore set", "message queue"};
    static char words[NAME_MAX + 32];
    if (object->kind == OBJECT_POSIX_QUEUE)
        snprintf(words, sizeof words, "message queue %s", object->name);
    else
        snprintf(words, sizeof words, "System V %s %d (key 0x%08x)", nouns[object->kind], object->id,
                 (unsigned)object->old.key);
    return words;
}

static bool is_waited_for(const Object *object, const Facts *now)
{
    for (int i = 0; object->kind == OBJECT_SEMAPHORES && i < (int)now->size && i < MOST_CHECKED_IN_EACH_CALL;
         i++) {
        if (semctl(object->id, i, GETNCNT) > 0 || semctl(object->id, i, GETZCNT) > 0)
            return true;
    }
    return now->users > object->old.users;
}

static bool can_undo(const Object *object, bool attempt_is_alive, Text *why_not)
{
    Facts now;
    const bool exists = !object->is_gone && read_facts(object->kind, object->id, &now);
    if (object->is_new && !exists)
        return true;
    if (!object->is_new && object->is_unsaved)
        return rollback_refuse(why_not, "%s was changed in a way that cannot be taken back",
                               describe(object));
    if (!exists || object->is_foreign || has_new_foreign_user(object, &now))
        return rollback_refuse(why_not, "another process has changed %s", describe(object));
    return attempt_is_alive || !is_waited_for(object, &now) ||
           rollback_refuse(why_not, "another process is using %s", describe(object));
}

bool ipc_objects_can_undo(Level level, bool attempt_is_alive, Text *why_not)
{
    FOR_EACH_OBJECT (level) {
        if (!can_undo(object, attempt_is_alive, why_not))
            return false;
    }
    return true;
}

static bool remove_posix_queue(const Object *object)
{
    const mqd_t queue = mq_open(object->name, O_RDONLY);
    if (queue < 0)
        return false;
    const bool is_ours = look_at_file(file_identity(queue)) == object->old.last_users;
    mq_close(queue);
    return is_ours && mq_unlink(object->name) == 0;
}

/* Whether the memory is not as it was at the savepoint. A new segment has started as zeros. */
static bool holds_news(const Object *object, const char *memory, size_t size)
{
    char *old = pages_map(size);
    blocks_read(object->values, old, size);
    const bool differs = memcmp(old, memory, size) != 0;
    pages_unmap(old, size);
    return differs;
}

static bool rescue_memory(const Object *object, Text *why_not)
{
    Facts now;
    if (object->kind != OBJECT_MEMORY || object->is_gone || !read_facts(object->kind, object->id, &now))
        return true;
    const char *memory = shmat(object->id, NULL, SHM_RDONLY);
    if (memory == (void *)-1)
        return rollback_refuse(why_not, "%s cannot be read: %s", describe(object), strerror(errno));
    const bool is_safe =
        !holds_news(object, memory, now.size) || rescue_bytes(describe(object), memory, now.size, why_not);
    shmdt(memory);
    return is_safe;
}

bool ipc_objects_rescue(Level level, Text *why_not)
{
    FOR_EACH_OBJECT (level) {
        if (!rescue_memory(object, why_not))
            return false;
    }
    return true;
}

static bool restore_memory(const Object *object)
{
    char *memory = shmat(object->id, NULL, 0);
    if (memory == (void *)-1)
        return false;
    const bool differs = holds_news(object, memory, object->old.size);
    if (differs)
        blocks_read(object->values, memory, object->old.size);
    shmdt(memory);
    return differs;
}

/* Whether there was anything to do. */
static bool undo_object(const Object *object)
{
    const int id = object->id;
    if (object->kind == OBJECT_POSIX_QUEUE)
        return remove_posix_queue(object);
    if (object->is_new)
        return (object->kind == OBJECT_MEMORY       ? shmctl(id, IPC_RMID, NULL)
                : object->kind == OBJECT_SEMAPHORES ? semctl(id, 0, IPC_RMID)
                                                    : msgctl(id, IPC_RMID, NULL)) == 0;
    *journal_number(process_key(getpid())) = 1;
    if (object->kind == OBJECT_MEMORY)
        return restore_memory(object);
    if (object->kind == OBJECT_SEMAPHORES) {
        blocks_read(object->values, values, object->old.size * sizeof *values);
        return semctl(id, 0, SETALL, values) == 0;
    }
    bool was_filled = false;
    while (msgrcv(id, &(struct msgbuf){0}, 0, 0, IPC_NOWAIT | MSG_NOERROR) >= 0)
        was_filled = true;
    return was_filled;
}

bool ipc_objects_undo(Level level, void (*note)(const char *object), Text *why_not)
{
    FOR_EACH_OBJECT (level) {
        if (!can_undo(object, false, why_not))
            return false;
        if (!object->is_gone && undo_object(object))
            note(describe(object));
    }
    return true;
}

void ipc_objects_forget(Level level)
{
    FOR_EACH_OBJECT (level) {
        blocks_release(level, object->values);
        object->is_gone = true;
    }
    journal->since[level].objects = 0;
}
