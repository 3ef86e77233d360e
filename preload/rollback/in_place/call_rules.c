#include "preload/rollback/in_place/call_rules.h"

#ifdef __x86_64__

#include "preload/hooking/hooks.h"
#include "preload/rollback/snapshot/descriptors.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

enum { MEMORY_DEVICES = 1 };

static bool holds(uint64_t descriptors, long descriptor)
{
    return (unsigned)descriptor < MOST_NEW_DESCRIPTORS && (descriptors >> (unsigned)descriptor & 1) != 0;
}

static bool is_known_folder(const Changes *changes, long descriptor)
{
    return (int)descriptor == AT_FDCWD || holds(changes->new_descriptors, descriptor);
}

static bool asks_about_terminal(unsigned request)
{
    /* TCGETS2, which isatty() uses from glibc 2.42. Its header cannot be included beside libc's. */
    const unsigned get_attributes = _IOR('T', 0x2A, char[44]);
    return request == TCGETS || request == get_attributes || request == TIOCGWINSZ;
}

/*
 * What a call does to files is outside the process, and no different after a fork. getrusage is not here,
 * since it tells the peak memory of earlier attempts.
 */
static bool changes_nothing(const Changes *changes, const Call *call)
{
    const long *argument = call->arguments;
    const bool is_new = holds(changes->new_descriptors, argument[0]);
    const bool is_open = is_new || holds(changes->streams, argument[0]);
    switch (call->number) {
    case SYS_write:
    case SYS_writev:
    case SYS_fsync:
    case SYS_fdatasync:
        return is_open;
    case SYS_ioctl:
        return is_open && asks_about_terminal((unsigned)argument[1]);
    case SYS_read:
    case SYS_readv:
    case SYS_pread64:
    case SYS_pwrite64:
    case SYS_lseek:
    case SYS_getdents64:
    case SYS_ftruncate:
    case SYS_fchmod:
    case SYS_fstatfs:
    case SYS_fadvise64:
    case SYS_fallocate:
        return is_new;
    case SYS_fcntl:
        return is_new && argument[1] >= F_GETFD && argument[1] <= F_GETFL;
    case SYS_fstat:
    case SYS_newfstatat:
    case SYS_statx:
        return (int)argument[0] < MOST_NEW_DESCRIPTORS;
    case SYS_faccessat:
    case SYS_faccessat2:
    case SYS_unlinkat:
    case SYS_mkdirat:
    case SYS_utimensat:
        return is_known_folder(changes, argument[0]);
    case SYS_futex:
        return (argument[1] & FUTEX_CMD_MASK) == FUTEX_WAIT || (argument[1] & FUTEX_CMD_MASK) == FUTEX_WAKE;
    case SYS_kill:
        return call->is_ours && argument[1] == 0;
    case SYS_prlimit64:
        return argument[2] == 0;
    case SYS_stat:
    case SYS_lstat:
    case SYS_statfs:
    case SYS_chmod:
    case SYS_symlink:
    case SYS_access:
    case SYS_mkdir:
    case SYS_rmdir:
    case SYS_unlink:
    case SYS_rename:
    case SYS_getcwd:
    case SYS_getuid:
    case SYS_geteuid:
    case SYS_getgid:
    case SYS_getegid:
    case SYS_getresuid:
    case SYS_getresgid:
    case SYS_uname:
    case SYS_sysinfo:
    case SYS_getrandom:
    case SYS_time:
    case SYS_gettimeofday:
    case SYS_clock_gettime:
    case SYS_clock_getres:
    case SYS_times:
    case SYS_nanosleep:
    case SYS_clock_nanosleep:
    case SYS_sched_yield:
    case SYS_sched_getaffinity:
        return true;
    default:
        return false;
    }
}

/* /proc describes the process, and /dev/fd leads to its own pipes and nameless files. */
static bool open_file(Changes *changes, const Call *call, long *result)
{
    if (!is_known_folder(changes, call->arguments[0]) ||
        changes->new_descriptors >> (MOST_NEW_DESCRIPTORS - 1) != 0)
        return false;
    *result = direct_call(call->number, call->arguments);
    if (call_has_failed(*result))
        return true;
    struct statfs system = {0};
    struct stat status = {0};
    DIRECT_CALL(SYS_fstat, *result, (long)&status);
    DIRECT_CALL(SYS_fstatfs, *result, (long)&system);
    const bool has_name = status.st_nlink > 0 || (call->arguments[2] & O_TMPFILE) == O_TMPFILE;
    const bool is_plain = S_ISCHR(status.st_mode)
                              ? major(status.st_rdev) == MEMORY_DEVICES
                              : (S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)) && has_name;
    if (*result < MOST_NEW_DESCRIPTORS && is_plain && system.f_type != PROC_SUPER_MAGIC)
        changes->new_descriptors |= UINT64_C(1) << *result;
    else
        changes->ends_watch = true;
    return true;
}

static uint64_t bit_of(long descriptor)
{
    return UINT64_C(1) << (unsigned)descriptor;
}

static bool uses_old_file(Changes *changes, const Call *call)
{
    const long number = call->number;
    if (!holds(changes->old_files, call->arguments[0]) ||
        (number != SYS_read && number != SYS_pread64 && number != SYS_write && number != SYS_writev &&
         number != SYS_lseek))
        return false;
    changes->used_files |= bit_of(call->arguments[0]);
    return true;
}

static bool note_close(Changes *changes, long descriptor)
{
    if (holds(changes->new_descriptors, descriptor)) {
        changes->new_descriptors &= ~bit_of(descriptor);
        return true;
    }
    const long aside = holds(changes->old_files, descriptor)
                           ? DIRECT_CALL(SYS_fcntl, descriptor, F_DUPFD_CLOEXEC, 2L * MOST_NEW_DESCRIPTORS)
                           : -1;
    if (aside < 0)
        return false;
    changes->kept_aside[(unsigned)descriptor] = (int)aside;
    changes->old_files &= ~bit_of(descriptor);
    changes->closed_files |= bit_of(descriptor);
    return true;
}

static bool change_timer(Changes *changes, const Call *call, long *result)
{
    const bool is_created = call->number == SYS_timer_create;
    if (is_created ? changes->has_timer : !changes->has_timer || (int)call->arguments[0] != changes->timer)
        return false;
    *result = direct_call(call->number, call->arguments);
    changes->has_timer = is_created && *result == 0;
    if (changes->has_timer)
        changes->timer = *(const int *)call->arguments[2];
    return true;
}

/* The links /proc/self and /proc/thread-self lead to the process ID. */
static bool read_link(Changes *changes, const Call *call, long *result)
{
    const char *target = (const char *)call->arguments[call->number == SYS_readlink ? 1 : 2];
    *result = direct_call(call->number, call->arguments);
    changes->ends_watch = *result > 0 && target[0] >= '0' && target[0] <= '9';
    return true;
}

bool action_escapes_watch(long signal, const SignalAction *action)
{
    if (action->handler == (uintptr_t)SIG_DFL || action->handler == (uintptr_t)SIG_IGN)
        return false;
    /* Freed memory is kept mapped without access, which shows in the details of a fault. */
    const bool reads_faults = signal == SIGSEGV && (action->flags & SA_SIGINFO) != 0 &&
                              !hook_caller_is_library((const void *)action->handler);
    return signal_is_held(signal)
               ? reads_faults
               : (action->mask & signal_bit(SIGSYS)) != 0 || (action->flags & SA_RESETHAND) != 0;
}

/* The kernel reads the new action before it finds that SIGKILL takes none. */
static bool action_has_good_pointers(const Call *call)
{
    const long action = call->arguments[1];
    const long old = call->arguments[2];
    if (action != 0 && (labs(action - old) < (long)sizeof(SignalAction) ||
                        DIRECT_CALL(SYS_rt_sigaction, SIGKILL, action, 0, sizeof(uint64_t)) == -EFAULT))
        return false;
    return old == 0 || DIRECT_CALL(SYS_rt_sigaction, SIGKILL, 0, old, sizeof(uint64_t)) == 0;
}

static bool change_action(Changes *changes, const Call *call, long *result)
{
    const long signal = (int)call->arguments[0];
    const SignalAction *action = (const SignalAction *)call->arguments[1];
    SignalAction *old = (SignalAction *)call->arguments[2];
    if (signal < 1 || signal > SIGNAL_COUNT || call->arguments[3] != sizeof(uint64_t) ||
        (!call->is_ours && !action_has_good_pointers(call)) ||
        (action != NULL && action_escapes_watch(signal, action)))
        return false;
    const bool is_held = signal_is_held(signal);
    SignalAction before = is_held ? changes->held_actions[signal] : (SignalAction){0};
    *result =
        is_held ? 0 : DIRECT_CALL(SYS_rt_sigaction, signal, (long)action, (long)&before, sizeof(uint64_t));
    if (*result != 0)
        return true;
    if (action != NULL) {
        changes->libc_restorer = action->restorer;
        if ((changes->changed_signals & signal_bit(signal)) == 0)
            changes->first_actions[signal] = before;
        changes->changed_signals |= signal_bit(signal);
        if (is_held)
            changes->held_actions[signal] = *action;
    }
    if (old != NULL)
        *old = before;
    return true;
}

/* Some libraries pass a bad pointer on purpose, to learn whether it can be read. */
static bool change_mask(Changes *changes, const Call *call, long *result)
{
    *result = direct_call(call->number, call->arguments);
    if (call->arguments[1] != 0)
        DIRECT_CALL(SYS_rt_sigprocmask, SIG_BLOCK, 0, (long)call->mask, sizeof *call->mask);
    changes->ends_watch = (*call->mask & signal_bit(SIGSYS)) != 0;
    return true;
}

bool call_carry_out(Changes *changes, const Call *call, long *result)
{
    switch (call->number) {
    case SYS_openat:
        return open_file(changes, call, result);
    case SYS_close:
        if (!note_close(changes, call->arguments[0]))
            return false;
        break;
    case SYS_timer_create:
    case SYS_timer_delete:
        return change_timer(changes, call, result);
    case SYS_readlink:
    case SYS_readlinkat:
        return read_link(changes, call, result);
    case SYS_mmap:
        if ((call->arguments[3] & MAP_ANONYMOUS) == 0 && !holds(changes->new_descriptors, call->arguments[4]))
            return false;
        return new_memory_change_mappings(&changes->memory, call, result);
    case SYS_munmap:
    case SYS_mremap:
    case SYS_mprotect:
    case SYS_madvise:
        return new_memory_change_mappings(&changes->memory, call, result);
    case SYS_brk:
        return new_memory_move_break(&changes->memory, (uintptr_t)call->arguments[0], result);
    case SYS_rt_sigaction:
        return change_action(changes, call, result);
    case SYS_rt_sigprocmask:
        return change_mask(changes, call, result);
    case SYS_getpid:
    case SYS_gettid:
        /* Tests make names and seeds of it, so the next attempt must have another. */
        if (!call->is_ours)
            return false;
        break;
    default:
        if (!changes_nothing(changes, call) && !uses_old_file(changes, call))
            return false;
    }
    *result = direct_call(call->number, call->arguments);
    return true;
}

static void close_kept_aside(Changes *changes)
{
    for (; changes->closed_files != 0; changes->closed_files &= changes->closed_files - 1)
        DIRECT_CALL(SYS_close, changes->kept_aside[__builtin_ctzll(changes->closed_files)]);
}

static bool undo_descriptors(Changes *changes)
{
    for (; changes->new_descriptors != 0; changes->new_descriptors &= changes->new_descriptors - 1)
        DIRECT_CALL(SYS_close, __builtin_ctzll(changes->new_descriptors));
    for (uint64_t left = changes->closed_files; left != 0; left &= left - 1)
        DIRECT_CALL(SYS_dup2, changes->kept_aside[__builtin_ctzll(left)], __builtin_ctzll(left));
    const uint64_t files = changes->used_files | changes->closed_files;
    changes->old_files |= files;
    changes->used_files = 0;
    close_kept_aside(changes);
    return files == 0 || descriptors_rewind(files);
}

bool changes_undo(Changes *changes)
{
    new_memory_undo(&changes->memory);
    if (changes->has_timer)
        DIRECT_CALL(SYS_timer_delete, changes->timer);
    changes->has_timer = false;
    for (; changes->changed_signals != 0; changes->changed_signals &= changes->changed_signals - 1) {
        const long signal = __builtin_ctzll(changes->changed_signals) + 1;
        if (signal_is_held(signal))
            changes->held_actions[signal] = changes->first_actions[signal];
        else
            DIRECT_CALL(SYS_rt_sigaction, signal, (long)&changes->first_actions[signal], 0, sizeof(uint64_t));
    }
    return undo_descriptors(changes);
}

void changes_keep(Changes *changes)
{
    close_kept_aside(changes);
    new_memory_drop_spares(&changes->memory);
}

#endif
