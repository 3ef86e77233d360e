#include "preload/rollback/files/blind_spots.h"

#include "preload/base/plain.h"
#include "preload/contract/installation.h"
#include "preload/contract/variables.h"
#include "preload/hooking/hooks.h"
#include "preload/hooking/module.h"
#include "preload/linux/process.h"
#include "preload/linux/program_file.h"

#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/xattr.h>

enum { MOST_RINGS = 64, START_IS_BEING_NOTED = 1 };

typedef struct Ring {
    int descriptor;
    unsigned entry_count;
    size_t entry_size;
    const char *entries; /* NULL until they are mapped */
} Ring;

static bool is_confined;
static Ring rings[MOST_RINGS];

bool blind_spots_is_confined(void)
{
    return is_confined;
}

long blind_spots_pass_confined(Call *call)
{
    const CallKind kind = call->shape->kind;
    const long result = call_pass(call);
    const bool opens_to_change =
        kind == CALL_OPEN_HOW || kind == CALL_BIND ||
        (kind == CALL_OPEN && (call_flags(call) & (O_ACCMODE | O_CREAT | O_TRUNC)) != 0);
    if (hook_caller_is_library(hook_caller(call->caller)))
        return result;
    /* A write to a file that was open before shows in the file's status. */
    if ((opens_to_change || kind >= CALL_MAKE) && (int)result != -1)
        journal_fail("a process with its own seccomp filter called ", call->shape->name, "()");
    else if (call->shape->path != 0 && ((int)result >= 0 || call->error == ENOENT) && call_path(call) != NULL)
        look_note(look_for_name(call_path(call)));
    return result;
}

static long watch_filter(Call *call)
{
    const bool sets_filter = call->shape->kind == CALL_PRCTL
                                 ? call_flags(call) == PR_SET_SECCOMP
                                 : (unsigned)call_flags(call) <= SECCOMP_SET_MODE_FILTER;
    if (!sets_filter || is_confined)
        return call_pass(call);
    is_confined = true;
    const long result = call_pass(call);
    is_confined = (int)result >= 0;
    return result;
}

static bool environment_leads_here(char *const *environment)
{
    const char *preloads = plain_getenv(environment, "LD_PRELOAD=");
    const char *store = plain_getenv(environment, VARIABLE_FILES "=");
    struct stat status;
    return preloads != NULL && strstr(preloads, OWN_LIBRARY_NAME) != NULL && module_own()->l_name[0] == '/' &&
           store != NULL && strcmp(store, store_path()) == 0 && stat(store, &status) == 0;
}

static Start *claim_start(void)
{
    for (Start *start = journal->starts; start < journal->starts + MOST_STARTS; start++) {
        Key free = 0;
        if (atomic_compare_exchange_strong(&start->path_key, &free, START_IS_BEING_NOTED)) {
            journal->start_count++;
            return start;
        }
    }
    return NULL;
}

static bool take_start(Start *start, Key key)
{
    if (!atomic_compare_exchange_strong(&start->path_key, &key, 0))
        return false;
    journal->start_count--;
    return true;
}

/* It runs between vfork() and the new program, so it takes no lock. */
static long watch_execute(Call *call)
{
    const char *given = call_path(call);
    char *const *environment = (char *const *)call_value(call);
    if (!is_confined && ((call->shape->path != 0 && !address_is_readable(given)) ||
                         (environment != NULL && !address_is_readable(environment))))
        return call_pass(call);
    /* The name that the kernel gives to the new program. */
    char by_descriptor[sizeof journal->starts->path];
    const char *path = given;
    if (given == NULL || (given[0] != '/' && call_folder(call) != AT_FDCWD)) {
        const bool has_path = given != NULL && given[0] != '\0';
        snprintf(by_descriptor, sizeof by_descriptor, "/dev/fd/%d%s%s", call_folder(call),
                 has_path ? "/" : "", has_path ? given : "");
        path = by_descriptor;
    }
    Start *start = claim_start();
    if (start == NULL) {
        journal_fail("too many programs were started at once, or unseen, such as ", path, "");
        return call_pass(call);
    }
    const Key key = key_of(path);
    look_note(look_for_name(path));
    start->unit = journal_own_unit;
    start->process = is_confined ? 0 : getpid();
    start->is_confined = is_confined;
    start->can_join = !is_confined && environment_leads_here(environment);
    /* The end of a long path says most. */
    const size_t length = strlen(path);
    const size_t skipped = length < sizeof start->path ? 0 : length - (sizeof start->path - 1);
    memcpy(start->path, path + skipped, length - skipped + 1);
    start->path_key = key;
    const long result = call_pass(call);
    /* Another start of the same program may have taken this note in place of its own. */
    for (Start *other = journal->starts; !take_start(start, key) && other < journal->starts + MOST_STARTS;)
        start = other++;
    return result;
}

void blind_spots_join(void)
{
    const char *path = (const char *)getauxval(AT_EXECFN);
    const Key key = key_of(path != NULL ? path : "");
    /* valgrind's tool is static, but all that it runs is this program. */
    const pid_t tool = process_is_under_valgrind() ? getpid() : -1;
    journal_own_unit = journal->unit;
    for (Start *start = journal->starts; start < journal->starts + MOST_STARTS; start++) {
        const uint32_t unit = start->unit;
        const bool was_confined = start->is_confined;
        const Key noted = start->path_key;
        if (noted > START_IS_BEING_NOTED && (noted == key || start->process == tool) &&
            take_start(start, noted)) {
            journal_own_unit = unit;
            is_confined = was_confined;
            return;
        }
    }
}

static bool is_written_in_go(void)
{
    const ElfW(Phdr) *headers = (const void *)getauxval(AT_PHDR);
    for (const ElfW(Phdr) *header = headers; header < headers + getauxval(AT_PHNUM); header++) {
        const ElfW(Nhdr) *note = (const void *)(module_first()->l_addr + header->p_vaddr);
        if (header->p_type == PT_NOTE && header->p_memsz >= sizeof *note + sizeof "Go" &&
            memcmp(note + 1, "Go", sizeof "Go") == 0)
            return true;
    }
    return false;
}

void blind_spots_check_modules(void)
{
    const char *culprit = is_written_in_go() ? " is written in Go, which changes files without libc" : NULL;
    for (const Module *module = module_first(); module != NULL; module = module->l_next) {
        if (module_is_called(module, "liburing"))
            culprit = " uses io_uring through liburing, which changes files without libc";
    }
    if (culprit != NULL)
        journal_fail("", program_invocation_short_name, culprit);
}

/* Whether the program would have joined, had it lived long enough. */
static bool loads_library(const char *path, bool may_be_script)
{
    struct stat status;
    char start[256];
    if (stat(path, &status) != 0 || (status.st_mode & (S_ISUID | S_ISGID)) != 0 ||
        getxattr(path, "security.capability", NULL, 0) >= 0 || !read_small_file(path, start, sizeof start))
        return false;
    if (plain_after(start, "#!") == NULL)
        return program_file_has_format(path) && program_file_obstacle(path) == NULL &&
               strstr(path, "/ld-linux") == NULL;
    char *interpreter = start + strspn(start, "#! \t");
    interpreter[strcspn(interpreter, " \t\n")] = '\0';
    return may_be_script && loads_library(interpreter, false);
}

static Key digest_mounts(void)
{
    static char table[4096];
    char path[48];
    snprintf(path, sizeof path, "/proc/%d/mountinfo", (int)journal->supervisor);
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    Key digest = 1;
    for (ssize_t got = 0; file >= 0 && (got = read(file, table, sizeof table)) > 0;)
        digest = key_mix(digest, key_of_bytes(table, (size_t)got));
    if (file >= 0)
        close(file);
    return digest;
}

static long watch_mount(Call *call)
{
    if (!journal_lock())
        return call_pass(call);
    FOR_EACH_LEVEL (level) {
        if (level_is_recording(level) && journal->since[level].mounts == 0)
            journal->since[level].mounts = digest_mounts();
    }
    store_unlock();
    return call_pass(call);
}

void blind_spots_settle(void)
{
    for (Start *start = journal->starts; journal->start_count > 0 && start < journal->starts + MOST_STARTS;
         start++) {
        const Key key = start->path_key;
        if (key == 0 || key == START_IS_BEING_NOTED)
            continue;
        start->path[sizeof start->path - 1] = '\0';
        if (start->can_join && loads_library(start->path, true))
            continue;
        const char *why = start->can_join ? ", which cannot load the library, as it is static or set-user-ID"
                                          : " without the library's variables, or as another user";
        FOR_EACH_LEVEL (level) {
            if (level == AT_PROGRAM || start->unit == journal->unit)
                level_fail(level, "the test started ", start->path, why);
        }
        take_start(start, key);
    }
    FOR_EACH_LEVEL (level) {
        if (journal->since[level].mounts != 0 && journal->since[level].mounts != digest_mounts())
            level_fail(level, "the test has mounted or unmounted a file system", "", "");
    }
}

void blind_spots_forget_starts(void)
{
    for (Start *start = journal->starts; journal->start_count > 0 && start < journal->starts + MOST_STARTS;
         start++) {
        if (start->path_key != 0)
            take_start(start, start->path_key);
    }
}

static Ring *ring_of(int descriptor)
{
    Ring *ring = &rings[(unsigned)descriptor % MOST_RINGS];
    return ring->descriptor == descriptor && ring->entry_count > 0 ? ring : NULL;
}

static void fail_for_ring(void)
{
    journal_fail("the program uses io_uring in a way that can change files", "", "");
}

static long watch_ring_setup(Call *call)
{
    const long descriptor = call_pass(call);
    if (descriptor < 0)
        return descriptor;
    const struct io_uring_params *parameters = (const void *)call_value(call);
    const size_t entry_size =
        sizeof(struct io_uring_sqe) * ((parameters->flags & IORING_SETUP_SQE128) != 0 ? 2 : 1);
    rings[descriptor % MOST_RINGS] = (Ring){(int)descriptor, parameters->sq_entries, entry_size, NULL};
    /* The kernel then takes requests without a call. */
    if ((parameters->flags & IORING_SETUP_SQPOLL) != 0)
        fail_for_ring();
    return descriptor;
}

bool blind_spots_is_ring_mapping(const Call *call)
{
    return call_value(call) == (long)IORING_OFF_SQES && ring_of(call_folder(call)) != NULL;
}

static bool leaves_files_alone(uint8_t operation)
{
    static const uint8_t harmless[] = {
        IORING_OP_NOP,          IORING_OP_EPOLL_CTL, IORING_OP_POLL_ADD,       IORING_OP_POLL_REMOVE,
        IORING_OP_TIMEOUT,      IORING_OP_READ,      IORING_OP_TIMEOUT_REMOVE, IORING_OP_READV,
        IORING_OP_ACCEPT,       IORING_OP_CONNECT,   IORING_OP_SEND,           IORING_OP_ASYNC_CANCEL,
        IORING_OP_RECV,         IORING_OP_SENDMSG,   IORING_OP_RECVMSG,        IORING_OP_CLOSE,
        IORING_OP_LINK_TIMEOUT, IORING_OP_FSYNC,     IORING_OP_SHUTDOWN};
    return memchr(harmless, operation, sizeof harmless) != NULL;
}

/* Requests stay in the queue until they are overwritten, so all of it is checked. */
static long watch_ring_enter(Call *call)
{
    const long submitted = call_pass(call);
    if (submitted <= 0 || (unsigned)call_value(call) == 0)
        return submitted;
    const Ring *ring = ring_of(call_folder(call));
    bool is_harmless = ring != NULL && ring->entries != NULL;
    for (unsigned i = 0; is_harmless && i < ring->entry_count; i++)
        is_harmless =
            leaves_files_alone(((const struct io_uring_sqe *)(ring->entries + i * ring->entry_size))->opcode);
    if (!is_harmless)
        fail_for_ring();
    return submitted;
}

long blind_spots_watch(Call *call)
{
    switch (call->shape->kind) {
    case CALL_EXECUTE:
        return watch_execute(call);
    case CALL_PRCTL:
    case CALL_SECCOMP:
        return watch_filter(call);
    case CALL_MOUNT:
        return watch_mount(call);
    case CALL_RING_SETUP:
        return watch_ring_setup(call);
    case CALL_RING_ENTER:
        return watch_ring_enter(call);
    default:
        break;
    }
    const long result = call_pass(call);
    if (call->shape->kind != CALL_MAP && (int)result >= 0)
        journal_fail("the program calls ", call->shape->name, "(), which the recorder cannot follow");
    else if (call->shape->kind == CALL_MAP && (void *)result != MAP_FAILED)
        ring_of(call_folder(call))->entries = (const char *)result;
    return result;
}
