#include "preload/rollback/snapshot/held_locks.h"

#include "preload/base/vector.h"
#include "preload/hooking/hooks.h"
#include "preload/linux/mappings.h"
#include "preload/linux/process.h"

#include <linux/futex.h>
#include <pthread.h>
#include <stddef.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <unistd.h>

/* glibc's own values, which are part of its ABI. */
enum { MUTEX_TYPE = 3, MUTEX_ROBUST = 16, MUTEX_INHERITS_PRIORITY = 32, MUTEX_KIND_LIMIT = 1024 };
enum { RWLOCK_HELD_FOR_WRITING = 3, RWLOCK_KIND_LIMIT = 3, PAGES_AT_ONCE = 1024 };

/* Anything larger is address space that a sanitizer or an allocator has reserved. */
#define LARGEST_SEARCHED (UINT64_C(64) << 30)
#define READS_ANY_MEMORY __attribute__((no_sanitize("address", "undefined")))

typedef struct __pthread_mutex_s Mutex;
typedef struct __pthread_rwlock_arch_t Rwlock;

/* A word that holds an earlier process's ID, in what looks like a lock. */
typedef struct Candidate {
    const void *lock;
    int *word;
    pid_t owner;
} Candidate;

static struct {
    pid_t owner; /* the thread that runs the tests, in this copy */
    bool is_searched;
    Vector(Candidate) candidates;
} saved;

/* The program has passed this address to libc as a lock, which proves that it is one. */
READS_ANY_MEMORY static void take_over(const void *lock)
{
    VECTOR_EACH (candidate, &saved.candidates) {
        int word = candidate->lock == lock ? __atomic_load_n(candidate->word, __ATOMIC_RELAXED) : 0;
        if ((word & FUTEX_TID_MASK) == candidate->owner)
            __atomic_compare_exchange_n(candidate->word, &word, word + saved.owner - candidate->owner, false,
                                        __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    }
}

/* The functions that compare a lock's owner with the caller, and which of their arguments is the lock. */
#define LOCK_FUNCTIONS(X)                \
    X(pthread_mutex_lock, first)         \
    X(pthread_mutex_trylock, first)      \
    X(pthread_mutex_timedlock, first)    \
    X(pthread_mutex_clocklock, first)    \
    X(pthread_mutex_unlock, first)       \
    X(pthread_cond_wait, second)         \
    X(pthread_cond_timedwait, second)    \
    X(pthread_cond_clockwait, second)    \
    X(pthread_rwlock_rdlock, first)      \
    X(pthread_rwlock_wrlock, first)      \
    X(pthread_rwlock_timedrdlock, first) \
    X(pthread_rwlock_timedwrlock, first) \
    X(pthread_rwlock_clockrdlock, first) \
    X(pthread_rwlock_clockwrlock, first) \
    X(pthread_rwlock_unlock, first)

#define DEFINE_HOOK(name, lock)                                                \
    static int (*next_##name)(void *, void *, void *, void *);                 \
    static int on_##name(void *first, void *second, void *third, void *fourth) \
    {                                                                          \
        take_over(lock);                                                       \
        return next_##name(first, second, third, fourth);                      \
    }
LOCK_FUNCTIONS(DEFINE_HOOK)

#define LIST_HOOK(name, lock) {#name, (Code)on_##name, &next_##name},
static const Hook hooks[] = {LOCK_FUNCTIONS(LIST_HOOK)};

static bool save(const Savepoint *point, Text *why_not)
{
    (void)point;
    (void)why_not;
    saved.owner = gettid();
    saved.is_searched = false;
    return true;
}

static bool has_owner_in_lock_word(int kind)
{
    return (kind & (MUTEX_ROBUST | MUTEX_INHERITS_PRIORITY)) != 0;
}

READS_ANY_MEMORY static bool is_held_mutex(const Mutex *mutex)
{
    const int kind = mutex->__kind;
    if (kind <= 0 || kind >= MUTEX_KIND_LIMIT || mutex->__nusers != 1)
        return false;
    if (has_owner_in_lock_word(kind))
        return (mutex->__lock & FUTEX_TID_MASK) == saved.owner && mutex->__count >= 1;
    if (mutex->__lock != 1 && mutex->__lock != 2)
        return false;
    return (kind & MUTEX_TYPE) == PTHREAD_MUTEX_RECURSIVE
               ? mutex->__count >= 1 && mutex->__count < UINT16_MAX
               : (kind & MUTEX_TYPE) == PTHREAD_MUTEX_ERRORCHECK && mutex->__count == 0;
}

READS_ANY_MEMORY static bool is_held_rwlock(const Rwlock *lock)
{
    return lock->__readers == RWLOCK_HELD_FOR_WRITING && lock->__writers == 0 && lock->__wrphase_futex == 1 &&
           lock->__writers_futex == 1 && lock->__flags < RWLOCK_KIND_LIMIT;
}

static void add_candidate(const void *lock, const int *word)
{
    vector_add(&saved.candidates, (Candidate){lock, (int *)word, saved.owner});
}

/* The object of which `member` is at `offset`, if it fits in the mapping. */
static const void *object_around(const int *member, size_t offset, size_t size, const Mapping *mapping)
{
    const uintptr_t start = (uintptr_t)member - offset;
    return start >= mapping->start && start + size <= mapping->end ? (const void *)start : NULL;
}

READS_ANY_MEMORY static void search_page(const int *word, const int *end, const Mapping *mapping)
{
    const int owner = saved.owner;
    for (; word < end; word++) {
        if (*word != owner)
            continue;
        const Mutex *mutex = object_around(word, offsetof(Mutex, __owner), sizeof(Mutex), mapping);
        const Rwlock *lock = object_around(word, offsetof(Rwlock, __cur_writer), sizeof(Rwlock), mapping);
        if (mutex != NULL && is_held_mutex(mutex)) {
            add_candidate(mutex, word);
            if (has_owner_in_lock_word(mutex->__kind))
                add_candidate(mutex, &mutex->__lock);
        } else if (lock != NULL && is_held_rwlock(lock)) {
            add_candidate(lock, word);
        }
    }
}

/* Only pages that are in memory, since reading the others would allocate them. */
static void search_mapping(void *context, const Mapping *mapping)
{
    (void)context;
    const size_t page_size = getauxval(AT_PAGESZ);
    if (!mapping->is_readable || !mapping->is_writable || mapping->is_shared ||
        mapping->end - mapping->start > LARGEST_SEARCHED)
        return;
    for (uintptr_t start = mapping->start; start < mapping->end; start += PAGES_AT_ONCE * page_size) {
        unsigned char is_resident[PAGES_AT_ONCE];
        const size_t left = (mapping->end - start) / page_size;
        const size_t pages = left < PAGES_AT_ONCE ? left : PAGES_AT_ONCE;
        if (mincore((void *)start, pages * page_size, is_resident) != 0)
            return;
        for (size_t i = 0; i < pages; i++) {
            if ((is_resident[i] & 1) != 0)
                search_page((const int *)(start + i * page_size), (const int *)(start + (i + 1) * page_size),
                            mapping);
        }
    }
}

static void search(void)
{
    /* Makes room first, so that no mapping goes away during the search. */
    add_candidate(NULL, NULL);
    saved.candidates.count--;
    /* valgrind would report every word that the program has not written. */
    if (!process_is_under_valgrind())
        mappings_each(search_mapping, NULL);
    saved.is_searched = true;
}

static bool restore(const Savepoint *point, Text *why_not)
{
    (void)point;
    if (!saved.is_searched)
        search();
    return saved.candidates.count == 0 || hooks_place(HOOK_HELD_LOCKS, hooks, COUNT_OF(hooks)) ||
           rollback_refuse(why_not, "the program seems to hold a lock, which a copy of it would not own");
}

static void resume(void)
{
    saved.owner = gettid();
}

const RollbackMethod held_lock_rollback = {.save = save, .restore = restore, .resume = resume};
