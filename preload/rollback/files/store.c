#include "preload/rollback/files/store.h"

#include "preload/base/clock.h"
#include "preload/base/files.h"
#include "preload/linux/process.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* Piece 0 is the head. Each further piece is as large as all before it. */
enum { FIRST_PIECE_BITS = 19, PIECE_COUNT = 12, DEEPEST_INDEX = 32 };
#define CAPACITY ((size_t)1 << (FIRST_PIECE_BITS + PIECE_COUNT - 1))

typedef struct Head {
    pthread_mutex_t lock;
    _Atomic uint32_t turn;
    _Atomic uint32_t stuck_turn; /* the turn at which someone gave up waiting */
    Ref used;
    alignas(max_align_t) char journal[STORE_HEAD_SIZE];
} Head;

static Head *head;
static char *pieces[PIECE_COUNT];
static bool is_mapped_whole;
static int kind_of_lock;
static int descriptor = -1;
static char path_of_store[48];

static __thread bool is_holder __attribute__((tls_model("initial-exec")));
static sigset_t holders_mask;
static int holders_cancel_state;
static bool last_holder_died;

static unsigned piece_of(size_t offset)
{
    const unsigned long scaled = offset >> FIRST_PIECE_BITS;
    return scaled == 0 ? 0 : (unsigned)(sizeof scaled * 8) - (unsigned)__builtin_clzl(scaled);
}

static size_t piece_end(unsigned piece)
{
    return (size_t)1 << (FIRST_PIECE_BITS + piece);
}

static size_t piece_start(unsigned piece)
{
    return piece == 0 ? 0 : piece_end(piece - 1);
}

static void unmap_all(void)
{
    for (unsigned i = 0; i < PIECE_COUNT; i++) {
        if (is_mapped_whole && head != NULL)
            pieces[i] = (char *)head + piece_start(i);
        pages_unmap(pieces[i], piece_end(i) - piece_start(i));
        pieces[i] = NULL;
    }
    head = NULL;
}

/* `file` is -1 for memory without a file, whose size is that of its first mapping. */
static void *map_head(int file)
{
    /* Emulators cannot duplicate a mapping, which is how further pieces are mapped without a descriptor. */
    is_mapped_whole = process_is_emulated();
    const size_t size = is_mapped_whole || file < 0 ? CAPACITY : piece_end(0);
    char *start = mmap(NULL, size, PROT_READ | PROT_WRITE,
                       MAP_SHARED | MAP_NORESERVE | (file < 0 ? MAP_ANONYMOUS : 0), file, 0);
    if (start == MAP_FAILED)
        return NULL;
    /* valgrind's search for leaks reads all that can be read, each time that a process exits. */
    if (is_mapped_whole)
        mprotect(start + piece_end(0), size - piece_end(0), PROT_NONE);
    else if (size > piece_end(0))
        munmap(start + piece_end(0), size - piece_end(0));
    pieces[0] = start;
    pages_claim(start);
    head = (Head *)start;
    return head->journal;
}

void *store_create(void)
{
    unmap_all();
    struct rlimit limit = {0};
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur >= CAPACITY)
        descriptor = descriptor_move_aside(memfd_create("librepeat-files", MFD_CLOEXEC));
    if (descriptor >= 0 && ftruncate(descriptor, CAPACITY) != 0)
        store_close_descriptor();
    path_of_store[0] = '\0';
    if (descriptor >= 0)
        snprintf(path_of_store, sizeof path_of_store, "/proc/%d/fd/%d", (int)getpid(), descriptor);
    if (map_head(descriptor) == NULL)
        return NULL;
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    /* qemu-user does not tell of a holder's death. Others then give up waiting. */
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    if (pthread_mutex_init(&head->lock, &attributes) != 0) {
        pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_STALLED);
        pthread_mutex_init(&head->lock, &attributes);
    }
    kind_of_lock = head->lock.__data.__kind;
    store_clear();
    return head->journal;
}

void *store_attach(const char *path)
{
    /* The run may be over, and its process ID may be another's. */
    char target[64] = "";
    if (strlen(path) >= sizeof path_of_store || readlink(path, target, sizeof target - 1) < 0 ||
        strcmp(target, "/memfd:librepeat-files (deleted)") != 0)
        return NULL;
    const int file = open(path, O_RDWR | O_CLOEXEC);
    if (file < 0)
        return NULL;
    memcpy(path_of_store, path, strlen(path) + 1);
    void *journal = map_head(file);
    close(file);
    if (journal != NULL)
        kind_of_lock = head->lock.__data.__kind;
    return journal;
}

const char *store_path(void)
{
    return path_of_store;
}

void store_close_descriptor(void)
{
    if (descriptor >= 0)
        close(descriptor);
    descriptor = -1;
}

static bool map_up_to(size_t end)
{
    if (end > CAPACITY)
        return false;
    for (unsigned i = 1; i <= piece_of(end - 1); i++) {
        if (pieces[i] != NULL)
            continue;
        if (is_mapped_whole) {
            if (mprotect(pieces[0] + piece_start(i), piece_end(i) - piece_start(i), PROT_READ | PROT_WRITE) !=
                0)
                return false;
            pieces[i] = pieces[0] + piece_start(i);
            continue;
        }
        char *copy = mremap(head, 0, piece_end(i), MREMAP_MAYMOVE);
        if (copy == MAP_FAILED)
            return false;
        munmap(copy, piece_start(i));
        pieces[i] = copy + piece_start(i);
        pages_claim(pieces[i]);
    }
    return true;
}

/* Gives up when one holder has kept it for a whole second. */
static bool take_lock(void)
{
    /* libc aborts on a mutex that a stray write has hit. */
    if (head->lock.__data.__kind != kind_of_lock || head->used < sizeof(Head))
        return false;
    int result = pthread_mutex_trylock(&head->lock);
    while (result == EBUSY || result == ETIMEDOUT) {
        const uint32_t turn = head->turn;
        if (turn == head->stuck_turn && turn % 2 == 1)
            return false;
        const struct timespec deadline = clock_timespec(clock_now() + SECOND);
        result = pthread_mutex_clocklock(&head->lock, CLOCK_MONOTONIC, &deadline);
        if (result == ETIMEDOUT && head->turn == turn) {
            head->stuck_turn = turn;
            return false;
        }
    }
    if (result == EOWNERDEAD)
        result = pthread_mutex_consistent(&head->lock);
    if (result != 0)
        return false;
    last_holder_died = head->turn % 2 == 1;
    head->turn = (head->turn + 1) | 1;
    return true;
}

bool store_lock(void)
{
    sigset_t mask;
    int cancel_state = 0;
    signal_block_all(&mask);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    if (!take_lock()) {
        pthread_setcancelstate(cancel_state, NULL);
        pthread_sigmask(SIG_SETMASK, &mask, NULL);
        return false;
    }
    is_holder = true;
    holders_mask = mask;
    holders_cancel_state = cancel_state;
    if (map_up_to(head->used))
        return true;
    store_unlock();
    return false;
}

void store_unlock(void)
{
    const sigset_t mask = holders_mask;
    const int cancel_state = holders_cancel_state;
    head->turn++;
    is_holder = false;
    pthread_mutex_unlock(&head->lock);
    pthread_setcancelstate(cancel_state, NULL);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
}

bool store_is_locked_by_caller(void)
{
    return is_holder;
}

bool store_last_holder_died(void)
{
    return last_holder_died;
}

uint32_t store_turn(void)
{
    return head->turn;
}

bool store_reserve(size_t size)
{
    /* A record that would straddle two pieces starts the second. */
    return map_up_to(head->used + size + sizeof(Head));
}

static void *address_of(size_t offset)
{
    const unsigned piece = piece_of(offset);
    return pieces[piece] + (offset - piece_start(piece));
}

void *store_add(size_t size)
{
    size = (size + alignof(Node) - 1) / alignof(Node) * alignof(Node);
    size_t start = head->used;
    if (piece_of(start) != piece_of(start + size - 1))
        start = piece_end(piece_of(start));
    head->used = (Ref)(start + size);
    Node *record = memset(address_of(start), 0, size);
    record->self = (Ref)start;
    return record;
}

void *store_at(Ref record)
{
    /* A test can write anywhere. */
    Node *node = record >= sizeof(Head) && record < head->used && record % alignof(Node) == 0
                     ? address_of(record)
                     : NULL;
    return node != NULL && node->self == record ? node : NULL;
}

void store_clear(void)
{
    head->used = sizeof(Head);
}

void *index_find(Ref root, Key key)
{
    Node *node = store_at(root);
    for (unsigned depth = 0; node != NULL && node->key != key && depth < DEEPEST_INDEX; depth++)
        node = store_at(node->children[key >> 2 * depth & 3]);
    return node;
}

void index_add(Ref *root, void *record, Key key)
{
    Node *added = record;
    added->key = key;
    memset(added->children, 0, sizeof added->children);
    for (unsigned depth = 0; store_at(*root) != NULL && depth < DEEPEST_INDEX; depth++)
        root = &((Node *)store_at(*root))->children[key >> 2 * depth & 3];
    *root = added->self;
}
