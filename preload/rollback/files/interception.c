#include "preload/rollback/files/interception.h"

#include "preload/base/vector.h"
#include "preload/hooking/hooks.h"
#include "preload/rollback/files/blind_spots.h"
#include "preload/rollback/files/ipc_objects.h"
#include "preload/rollback/files/journal.h"
#include "preload/rollback/files/looks.h"
#include "preload/rollback/files/recorder.h"

#include <sys/syscall.h>

/* AArch64 lacks the old calls, which take no folder. Other machines cannot be patched at all. */
#if defined(__x86_64__)
#define NUMBER(name) SYS_##name
#define OLD(name) SYS_##name
#elif defined(__aarch64__)
#define NUMBER(name) SYS_##name
#define OLD(name) (-1)
#else
#define NUMBER(name) (-1)
#define OLD(name) (-1)
#endif
/* Calls that are younger than some headers. They have the same numbers on all machines. */
enum { NEW_FCHMODAT2 = 452, NEW_SETXATTRAT = 463, NEW_REMOVEXATTRAT = 466, NEW_FILE_SETATTR = 469 };

#define CANCELS .can_be_cancelled = true
#define OF_LINK .fixed_flags = AT_SYMLINK_NOFOLLOW

/* The function, the system call that takes the same arguments, the kind, and the rest of its CallShape. */
#define FUNCTIONS(ROW)                                                                                     \
    ROW(open, OLD(open), CALL_OPEN, .path = 1, .flags = 2, CANCELS)                                        \
    ROW(__open_nocancel, -1, CALL_OPEN, .path = 1, .flags = 2)                                             \
    ROW(openat, NUMBER(openat), CALL_OPEN, .folder = 1, .path = 2, .flags = 3, CANCELS)                    \
    ROW(openat2, NUMBER(openat2), CALL_OPEN_HOW, .folder = 1, .path = 2, .flags = 3, CANCELS)              \
    ROW(creat, OLD(creat), CALL_OPEN, .path = 1, .fixed_flags = O_WRONLY | O_CREAT | O_TRUNC, CANCELS)     \
    ROW(write, NUMBER(write), CALL_WRITE, .folder = 1, CANCELS)                                            \
    ROW(__write_nocancel, -1, CALL_WRITE, .folder = 1)                                                     \
    ROW(pwrite, NUMBER(pwrite64), CALL_WRITE, .folder = 1, .value = 4, CANCELS)                            \
    ROW(writev, NUMBER(writev), CALL_WRITE_VECTOR, .folder = 1, CANCELS)                                   \
    ROW(pwritev, NUMBER(pwritev), CALL_WRITE_VECTOR, .folder = 1, .value = 4, CANCELS)                     \
    ROW(pwritev2, -1, CALL_WRITE_VECTOR, .folder = 1, .value = 4, .flags = 5, CANCELS)                     \
    ROW(sendfile, NUMBER(sendfile), CALL_COPY, .folder = 1, .flags = 4)                                    \
    ROW(splice, NUMBER(splice), CALL_COPY, .folder = 3, .value = 4, .flags = 5)                            \
    ROW(copy_file_range, NUMBER(copy_file_range), CALL_COPY, .folder = 3, .value = 4, .flags = 5)          \
    ROW(mmap, NUMBER(mmap), CALL_MAP, .folder = 5, .flags = 4, .value = 6)                                 \
    ROW(fcntl, NUMBER(fcntl), CALL_CONTROL, .folder = 1, .flags = 2, .value = 3)                           \
    ROW(ioctl, NUMBER(ioctl), CALL_IOCTL, .folder = 1, .flags = 2, .value = 3)                             \
    ROW(bind, NUMBER(bind), CALL_BIND, .folder = 1, .value = 2, .flags = 3)                                \
    ROW(inotify_add_watch, NUMBER(inotify_add_watch), CALL_WATCH, .path = 2, .flags = 3)                   \
    ROW(mkdir, OLD(mkdir), CALL_MAKE, .path = 1)                                                           \
    ROW(mkdirat, NUMBER(mkdirat), CALL_MAKE, .folder = 1, .path = 2)                                       \
    ROW(mknodat, NUMBER(mknodat), CALL_MAKE, .folder = 1, .path = 2)                                       \
    ROW(symlink, OLD(symlink), CALL_MAKE, .path = 2)                                                       \
    ROW(symlinkat, NUMBER(symlinkat), CALL_MAKE, .folder = 2, .path = 3)                                   \
    ROW(link, OLD(link), CALL_LINK, .path = 1, .new_path = 2)                                              \
    ROW(linkat, NUMBER(linkat), CALL_LINK, .folder = 1, .path = 2, .new_folder = 3, .new_path = 4,         \
        .flags = 5)                                                                                        \
    ROW(unlink, OLD(unlink), CALL_REMOVE, .path = 1)                                                       \
    ROW(unlinkat, NUMBER(unlinkat), CALL_REMOVE, .folder = 1, .path = 2)                                   \
    ROW(rmdir, OLD(rmdir), CALL_REMOVE, .path = 1)                                                         \
    ROW(rename, OLD(rename), CALL_RENAME, .path = 1, .new_path = 2)                                        \
    ROW(renameat, NUMBER(renameat), CALL_RENAME, .folder = 1, .path = 2, .new_folder = 3, .new_path = 4)   \
    ROW(renameat2, NUMBER(renameat2), CALL_RENAME, .folder = 1, .path = 2, .new_folder = 3, .new_path = 4, \
        .flags = 5)                                                                                        \
    ROW(truncate, NUMBER(truncate), CALL_RESIZE, .path = 1, .value = 2)                                    \
    ROW(ftruncate, NUMBER(ftruncate), CALL_RESIZE, .folder = 1, .value = 2)                                \
    ROW(fallocate, NUMBER(fallocate), CALL_ALLOCATE, .folder = 1, .flags = 2, .value = 3, CANCELS)         \
    ROW(posix_fallocate, -1, CALL_ALLOCATE, .folder = 1, .value = 2)                                       \
    ROW(posix_fallocate64, -1, CALL_ALLOCATE, .folder = 1, .value = 2)                                     \
    ROW(chmod, OLD(chmod), CALL_MODE, .path = 1, .value = 2)                                               \
    ROW(fchmod, NUMBER(fchmod), CALL_MODE, .folder = 1, .value = 2)                                        \
    ROW(fchmodat, NEW_FCHMODAT2, CALL_MODE, .folder = 1, .path = 2, .value = 3, .flags = 4)                \
    ROW(chown, OLD(chown), CALL_STATUS, .path = 1)                                                         \
    ROW(lchown, OLD(lchown), CALL_STATUS, .path = 1, OF_LINK)                                              \
    ROW(fchown, NUMBER(fchown), CALL_STATUS, .folder = 1)                                                  \
    ROW(fchownat, NUMBER(fchownat), CALL_STATUS, .folder = 1, .path = 2, .flags = 5)                       \
    ROW(utimensat, NUMBER(utimensat), CALL_STATUS, .folder = 1, .path = 2, .flags = 4)                     \
    ROW(futimens, -1, CALL_STATUS, .folder = 1)                                                            \
    ROW(utime, OLD(utime), CALL_STATUS, .path = 1)                                                         \
    ROW(utimes, OLD(utimes), CALL_STATUS, .path = 1)                                                       \
    ROW(lutimes, -1, CALL_STATUS, .path = 1, OF_LINK)                                                      \
    ROW(futimes, -1, CALL_STATUS, .folder = 1)                                                             \
    ROW(futimesat, OLD(futimesat), CALL_STATUS, .folder = 1, .path = 2)                                    \
    ROW(setxattr, NUMBER(setxattr), CALL_ATTRIBUTES, .path = 1)                                            \
    ROW(lsetxattr, NUMBER(lsetxattr), CALL_ATTRIBUTES, .path = 1, OF_LINK)                                 \
    ROW(fsetxattr, NUMBER(fsetxattr), CALL_ATTRIBUTES, .folder = 1)                                        \
    ROW(removexattr, NUMBER(removexattr), CALL_ATTRIBUTES, .path = 1)                                      \
    ROW(lremovexattr, NUMBER(lremovexattr), CALL_ATTRIBUTES, .path = 1, OF_LINK)                           \
    ROW(fremovexattr, NUMBER(fremovexattr), CALL_ATTRIBUTES, .folder = 1)                                  \
    ROW(stat, OLD(stat), CALL_STAT, .path = 1, .value = 2)                                                 \
    ROW(lstat, OLD(lstat), CALL_STAT, .path = 1, .value = 2)                                               \
    ROW(fstat, -1, CALL_STAT, .folder = 1, .value = 2)                                                     \
    ROW(fstatat, NUMBER(newfstatat), CALL_STAT, .folder = 1, .path = 2, .value = 3)                        \
    ROW(statx, NUMBER(statx), CALL_STATX, .folder = 1, .path = 2, .value = 5)                              \
    ROW(access, OLD(access), CALL_ACCESS, .path = 1)                                                       \
    ROW(faccessat, NUMBER(faccessat), CALL_ACCESS, .folder = 1, .path = 2)                                 \
    ROW(readlink, -1, CALL_ACCESS, .path = 1)                                                              \
    ROW(lseek, -1, CALL_SEEK, .folder = 1)                                                                 \
    ROW(ftell, -1, CALL_TELL, .value = 1)                                                                  \
    ROW(ftello, -1, CALL_TELL, .value = 1)                                                                 \
    ROW(fgetpos, -1, CALL_TELL, .value = 1)                                                                \
    ROW(execve, NUMBER(execve), CALL_EXECUTE, .path = 1, .value = 3)                                       \
    ROW(execveat, NUMBER(execveat), CALL_EXECUTE, .folder = 1, .path = 2, .value = 4)                      \
    ROW(fexecve, -1, CALL_EXECUTE, .folder = 1, .value = 3)                                                \
    ROW(prctl, NUMBER(prctl), CALL_PRCTL, .flags = 1)                                                      \
    ROW(mount, NUMBER(mount), CALL_MOUNT)                                                                  \
    ROW(umount2, NUMBER(umount2), CALL_MOUNT)                                                              \
    ROW(move_mount, NUMBER(move_mount), CALL_MOUNT)                                                        \
    ROW(fanotify_init, NUMBER(fanotify_init), CALL_UNFOLLOWED)                                             \
    ROW(open_by_handle_at, NUMBER(open_by_handle_at), CALL_UNFOLLOWED)                                     \
    ROW(shmget, NUMBER(shmget), CALL_OBJECT_GET, .value = OBJECT_MEMORY, .flags = 3)                       \
    ROW(semget, NUMBER(semget), CALL_OBJECT_GET, .value = OBJECT_SEMAPHORES, .flags = 3)                   \
    ROW(msgget, NUMBER(msgget), CALL_OBJECT_GET, .value = OBJECT_QUEUE, .flags = 2)                        \
    ROW(shmat, NUMBER(shmat), CALL_OBJECT_USE, .value = OBJECT_MEMORY)                                     \
    ROW(semtimedop, NUMBER(semtimedop), CALL_OBJECT_USE, .value = OBJECT_SEMAPHORES)                       \
    ROW(semop, NUMBER(semop), CALL_OBJECT_USE, .value = OBJECT_SEMAPHORES)                                 \
    ROW(msgsnd, NUMBER(msgsnd), CALL_OBJECT_USE, .value = OBJECT_QUEUE)                                    \
    ROW(msgrcv, NUMBER(msgrcv), CALL_OBJECT_USE, .value = OBJECT_QUEUE)                                    \
    ROW(shmctl, NUMBER(shmctl), CALL_OBJECT_CONTROL, .value = OBJECT_MEMORY, .flags = 2)                   \
    ROW(semctl, NUMBER(semctl), CALL_OBJECT_CONTROL, .value = OBJECT_SEMAPHORES, .flags = 3)               \
    ROW(msgctl, NUMBER(msgctl), CALL_OBJECT_CONTROL, .value = OBJECT_QUEUE, .flags = 2)                    \
    ROW(mq_open, -1, CALL_QUEUE_OPEN, .path = 1, .flags = 2)

/* These are reached only through syscall(), or have other arguments there. */
#define SYSTEM_CALLS(ROW)                                                                   \
    ROW(mknod, OLD(mknod), CALL_MAKE, .path = 1)                                            \
    ROW(pwritev2, NUMBER(pwritev2), CALL_WRITE_VECTOR, .folder = 1, .value = 4, .flags = 6) \
    ROW(fchmodat, NUMBER(fchmodat), CALL_MODE, .folder = 1, .path = 2, .value = 3)          \
    ROW(seccomp, NUMBER(seccomp), CALL_SECCOMP, .flags = 1)                                 \
    ROW(io_uring_setup, NUMBER(io_uring_setup), CALL_RING_SETUP, .value = 2)                \
    ROW(io_uring_enter, NUMBER(io_uring_enter), CALL_RING_ENTER, .folder = 1, .value = 2)   \
    ROW(io_submit, NUMBER(io_submit), CALL_UNFOLLOWED)                                      \
    ROW(setxattrat, NEW_SETXATTRAT, CALL_UNFOLLOWED)                                        \
    ROW(removexattrat, NEW_REMOVEXATTRAT, CALL_UNFOLLOWED)                                  \
    ROW(file_setattr, NEW_FILE_SETATTR, CALL_UNFOLLOWED)

#define INDEX(function, ...) INDEX_##function,
enum { FUNCTIONS(INDEX) FUNCTION_COUNT };

#define SHAPE(function, call_number, call_kind, ...) \
    {.name = #function, .number = call_number, .kind = call_kind, __VA_ARGS__},
static const CallShape shapes[] = {FUNCTIONS(SHAPE) SYSTEM_CALLS(SHAPE)};

static Code nexts[FUNCTION_COUNT];
static long (*next_syscall)(long number, ...);
static bool is_complete;
static bool is_started;

static bool is_recording(void)
{
    return is_started && !store_is_locked_by_caller() &&
           (level_is_recording(AT_PROGRAM) || level_is_recording(AT_UNIT));
}

static long dispatch(Call *call)
{
    const CallKind kind = call->shape->kind;
    if (kind >= CALL_EXECUTE && kind <= CALL_RING_ENTER)
        return blind_spots_watch(call);
    if (blind_spots_is_confined())
        return blind_spots_pass_confined(call);
    if (kind <= CALL_TELL)
        return looks_record(call);
    if (kind == CALL_MOUNT || kind == CALL_UNFOLLOWED)
        return blind_spots_watch(call);
    return kind >= CALL_OBJECT_GET ? ipc_objects_record(call) : recorder_record(call);
}

static long intercept(Call *call)
{
    const CallKind kind = call->shape->kind;
    call->error = errno;
    /* A filter or a record lock lasts, so it is noted also while nothing is recorded. */
    const bool lasts = kind == CALL_PRCTL || kind == CALL_SECCOMP || kind == CALL_RING_SETUP;
    recorder_note_locks(call);
    const long result = is_recording() || (lasts && is_started) ? dispatch(call) : call_pass(call);
    errno = call->error;
    return result;
}

__attribute__((noinline)) static long intercept_function(long first, long second, long third, long fourth,
                                                         long fifth, long sixth, size_t index,
                                                         const void *return_address)
{
    return intercept(&(Call){.shape = &shapes[index],
                             .next = nexts[index],
                             .arguments = {0, first, second, third, fourth, fifth, sixth},
                             .caller = return_address});
}

/* All these functions take only integers and pointers, which the machines that can be patched pass alike. */
#define HOOK_FUNCTION(function, ...)                                                                    \
    static long on_##function(long first, long second, long third, long fourth, long fifth, long sixth) \
    {                                                                                                   \
        return intercept_function(first, second, third, fourth, fifth, sixth, INDEX_##function,         \
                                  __builtin_return_address(0));                                         \
    }
FUNCTIONS(HOOK_FUNCTION)

static long on_syscall(long number, long first, long second, long third, long fourth, long fifth, long sixth)
{
    const CallShape *shape = number != SYS_futex && number >= 0 ? shapes : shapes + COUNT_OF(shapes);
    while (shape < shapes + COUNT_OF(shapes) && shape->number != number)
        shape++;
    if (shape == shapes + COUNT_OF(shapes))
        return next_syscall(number, first, second, third, fourth, fifth, sixth);
    return intercept(&(Call){.shape = shape,
                             .next = (Code)next_syscall,
                             .arguments = {0, first, second, third, fourth, fifth, sixth},
                             .is_system_call = true,
                             .caller = __builtin_return_address(0)});
}

void interception_place_hooks(void)
{
    static bool is_placed;
    if (is_placed)
        return;
    is_placed = true;
    /* Filled in here, because a table of addresses would need relocating in every process. */
    Hook hooks[FUNCTION_COUNT + 1];
    size_t count = 0;
#define ADD_HOOK(function, ...) \
    hooks[count++] = (Hook){shapes[INDEX_##function].name, (Code)on_##function, &nexts[INDEX_##function]};
    FUNCTIONS(ADD_HOOK)
    hooks[count++] = (Hook){"syscall", (Code)on_syscall, (void *)&next_syscall};
    is_complete = hooks_place(HOOK_FILES, hooks, count);
}

bool interception_start(void)
{
    interception_place_hooks();
    is_started = true;
    return is_complete;
}

void interception_stop(void)
{
    is_started = false;
}
