#include "preload/chaos/file_times.h"

#include "preload/base/arena.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/clock_shift.h"
#include "preload/hooking/detours.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#if defined(__x86_64__) || defined(__aarch64__)
enum { REMEMBERED_TIMES = 500 };

/* The latest times that the program gave to files, shared with the processes that it forks. */
static struct {
    atomic_size_t count;
    _Atomic Nanoseconds times[REMEMBERED_TIMES];
} * given;

static struct {
    void *unused; /* libc's stat functions call each other, so their hooks go straight to the kernel */
    int (*statx)(int folder, const char *path, int flags, unsigned mask, struct statx *status);
    int (*utimensat)(int folder, const char *path, const struct timespec *times, int flags);
    int (*futimens)(int file, const struct timespec *times);
    int (*utimes)(const char *path, const struct timeval *times);
    int (*lutimes)(const char *path, const struct timeval *times);
    int (*futimes)(int file, const struct timeval *times);
} real;

static bool was_given(Nanoseconds time)
{
    for (size_t i = 0; i < given->count && i < REMEMBERED_TIMES; i++) {
        if (given->times[i] == time)
            return true;
    }
    return false;
}

static struct timespec shown(struct timespec time, const void *caller)
{
    const Nanoseconds real_time = nanoseconds_of(time);
    /* A whole second is almost never the kernel's, which covers utime() and programs that unpack archives. */
    if (time.tv_nsec == 0 || real_time > real_wall_clock() || was_given(real_time))
        return time;
    /* stdio asks about every stream, and has no use for its times. */
    if (!caller_is_libc(caller))
        shift_note_file_time(real_time);
    return timespec_plus(time, shift_at(real_time));
}

static int show_times(long result, struct stat *status, const void *caller)
{
    if (result == 0 && caller_is_user(caller)) {
        status->st_atim = shown(status->st_atim, caller);
        status->st_mtim = shown(status->st_mtim, caller);
        status->st_ctim = shown(status->st_ctim, caller);
    }
    return (int)result;
}

static int on_fstatat(int folder, const char *path, struct stat *status, int flags)
{
    return show_times(syscall(SYS_newfstatat, folder, path, status, flags), status, CALLER);
}

static int on_stat(const char *path, struct stat *status)
{
    return show_times(syscall(SYS_newfstatat, AT_FDCWD, path, status, 0), status, CALLER);
}

static int on_lstat(const char *path, struct stat *status)
{
    return show_times(syscall(SYS_newfstatat, AT_FDCWD, path, status, AT_SYMLINK_NOFOLLOW), status, CALLER);
}

static int on_fstat(int file, struct stat *status)
{
    return show_times(syscall(SYS_fstat, file, status), status, CALLER);
}

/* Programs that were built before glibc 2.33 call these, with a version first. */
static int on_old_fstatat(int version, int folder, const char *path, struct stat *status, int flags)
{
    (void)version;
    return show_times(syscall(SYS_newfstatat, folder, path, status, flags), status, CALLER);
}

static int on_old_stat(int version, const char *path, struct stat *status)
{
    (void)version;
    return show_times(syscall(SYS_newfstatat, AT_FDCWD, path, status, 0), status, CALLER);
}

static int on_old_lstat(int version, const char *path, struct stat *status)
{
    (void)version;
    return show_times(syscall(SYS_newfstatat, AT_FDCWD, path, status, AT_SYMLINK_NOFOLLOW), status, CALLER);
}

static int on_old_fstat(int version, int file, struct stat *status)
{
    (void)version;
    return show_times(syscall(SYS_fstat, file, status), status, CALLER);
}

static int on_statx(int folder, const char *path, int flags, unsigned mask, struct statx *status)
{
    const int result = real.statx(folder, path, flags, mask, status);
    if (result != 0 || !caller_is_user(CALLER))
        return result;
    struct statx_timestamp *const stamps[] = {&status->stx_atime, &status->stx_btime, &status->stx_ctime,
                                              &status->stx_mtime};
    for (size_t i = 0; i < sizeof stamps / sizeof stamps[0]; i++) {
        const struct timespec time = shown((struct timespec){stamps[i]->tv_sec, stamps[i]->tv_nsec}, CALLER);
        stamps[i]->tv_sec = time.tv_sec;
        stamps[i]->tv_nsec = (uint32_t)time.tv_nsec;
    }
    return result;
}

static int remember(int result, const struct timespec *times)
{
    for (size_t i = 0; result == 0 && times != NULL && i < 2; i++) {
        if (times[i].tv_nsec > 0 && times[i].tv_nsec < SECOND)
            given->times[given->count++ % REMEMBERED_TIMES] = nanoseconds_of(times[i]);
    }
    return result;
}

static int remember_microseconds(int result, const struct timeval *times)
{
    if (result != 0 || times == NULL)
        return result;
    return remember(result, (struct timespec[]){{times[0].tv_sec, times[0].tv_usec * 1000},
                                                {times[1].tv_sec, times[1].tv_usec * 1000}});
}

static int on_utimensat(int folder, const char *path, const struct timespec *times, int flags)
{
    return remember(real.utimensat(folder, path, times, flags), times);
}

static int on_futimens(int file, const struct timespec *times)
{
    return remember(real.futimens(file, times), times);
}

static int on_utimes(const char *path, const struct timeval *times)
{
    return remember_microseconds(real.utimes(path, times), times);
}

static int on_lutimes(const char *path, const struct timeval *times)
{
    return remember_microseconds(real.lutimes(path, times), times);
}

static int on_futimes(int file, const struct timeval *times)
{
    return remember_microseconds(real.futimes(file, times), times);
}

bool file_times_hook(void)
{
    const Detour detours[] = {
        {"fstatat", (Code)on_fstatat, &real.unused},     {"stat", (Code)on_stat, &real.unused},
        {"lstat", (Code)on_lstat, &real.unused},         {"fstat", (Code)on_fstat, &real.unused},
        {"statx", (Code)on_statx, &real.statx},          {"utimensat", (Code)on_utimensat, &real.utimensat},
        {"futimens", (Code)on_futimens, &real.futimens},
    };
    /* Seldom used, so that the slots will do for one that cannot be patched. */
    const Detour older_calls[] = {
        {"__fxstatat", (Code)on_old_fstatat, &real.unused}, {"__xstat", (Code)on_old_stat, &real.unused},
        {"__lxstat", (Code)on_old_lstat, &real.unused},     {"__fxstat", (Code)on_old_fstat, &real.unused},
        {"utimes", (Code)on_utimes, &real.utimes},          {"lutimes", (Code)on_lutimes, &real.lutimes},
        {"futimes", (Code)on_futimes, &real.futimes},
    };
    given = mmap(NULL, sizeof *given, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (given == MAP_FAILED)
        return false;
    pages_claim(given);
    detours_patch_libc(older_calls, sizeof older_calls / sizeof older_calls[0]);
    return detours_patch_libc(detours, sizeof detours / sizeof detours[0]);
}
#else
bool file_times_hook(void)
{
    return false;
}
#endif
