#include "preload/rollback/held_locks.h"

#include "preload/linux/mappings.h"
#include "preload/linux/process.h"

#include <linux/futex.h>
#include <pthread.h>
#include <stdalign.h>
#include <stddef.h>
#include <string.h>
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

static struct {
    pid_t owner;
    bool is_searched;
    Text places; /* each the address of a word that holds the owner */
} saved;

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

static void add_place(const int *place)
{
    text_add_bytes(&saved.places, (const char *)&place, sizeof place);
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
            add_place(word);
            if (has_owner_in_lock_word(mutex->__kind))
                add_place(&mutex->__lock);
        } else if (lock != NULL && is_held_rwlock(lock)) {
            add_place(word);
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

static bool restore(const Savepoint *point, Text *why_not)
{
    (void)point;
    (void)why_not;
    if (saved.is_searched)
        return true;
    saved.is_searched = true;
    /* Makes room first, so that no mapping goes away during the search. */
    add_place(NULL);
    text_truncate(&saved.places, 0);
    /* valgrind would report every word that the program has not written. */
    if (!process_is_under_valgrind())
        mappings_each(search_mapping, NULL);
    return true;
}

READS_ANY_MEMORY static void resume(void)
{
    int *const *places = (const void *)text_string(&saved.places);
    for (size_t i = 0; i < saved.places.length / sizeof *places; i++) {
        if ((*places[i] & FUTEX_TID_MASK) == saved.owner)
            *places[i] += gettid() - saved.owner;
    }
}

const RollbackMethod held_lock_rollback = {.save = save, .restore = restore, .resume = resume};
