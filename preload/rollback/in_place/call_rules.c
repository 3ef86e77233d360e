#include "preload/rollback/in_place/call_rules.h"

#ifdef __x86_64__

#include "preload/rollback/in_place/pages.h"
#include "preload/rollback/in_place/unheard.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <linux/magic.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

enum { PAGE = 4096, LAST_ERROR = 4095, MEMORY_DEVICES = 1 };

#define CALL(number, ...) unheard_call(number, (const long[CALL_ARGUMENTS]){__VA_ARGS__})

static bool has_failed(long result)
{
    return result < 0 && result >= -LAST_ERROR;
}

static bool holds(uint64_t descriptors, long descriptor)
{
    return (unsigned)descriptor < MOST_NEW_DESCRIPTORS && (descriptors >> (unsigned)descriptor & 1) != 0;
}

static bool is_known_folder(const Changes *changes, long descriptor)
{
    return (int)descriptor == AT_FDCWD || holds(changes->new_descriptors, descriptor);
}

/* What a call does to files is outside the process, and no different after a fork. */
static bool changes_nothing(const Changes *changes, const Call *call)
{
    const long *argument = call->arguments;
    const bool is_new = holds(changes->new_descriptors, argument[0]);
    const bool is_open = is_new || holds(changes->streams, argument[0]);
    switch (call->number) {
    case SYS_write:
    case SYS_writev:
    case SYS_fstat:
    case SYS_fsync:
    case SYS_fdatasync:
        return is_open;
    case SYS_ioctl:
        return is_open && ((unsigned)argument[1] == TCGETS || (unsigned)argument[1] == TIOCGWINSZ);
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
        return is_new;
    case SYS_fcntl:
        return is_new && argument[1] >= F_GETFD && argument[1] <= F_GETFL;
    case SYS_newfstatat:
    case SYS_statx:
    case SYS_faccessat:
    case SYS_faccessat2:
    case SYS_unlinkat:
    case SYS_mkdirat:
        return is_open || is_known_folder(changes, argument[0]);
    case SYS_futex:
        return (argument[1] & FUTEX_CMD_MASK) == FUTEX_WAIT || (argument[1] & FUTEX_CMD_MASK) == FUTEX_WAKE;
    case SYS_kill:
        return call->is_ours && argument[1] == 0;
    case SYS_prlimit64:
        return argument[2] == 0;
    case SYS_stat:
    case SYS_lstat:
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
    case SYS_uname:
    case SYS_sysinfo:
    case SYS_getrandom:
    case SYS_time:
    case SYS_gettimeofday:
    case SYS_clock_gettime:
    case SYS_clock_getres:
    case SYS_getrusage:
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
    *result = unheard_call(call->number, call->arguments);
    if (has_failed(*result))
        return true;
    struct statfs system = {0};
    struct stat status = {0};
    CALL(SYS_fstat, *result, (long)&status);
    CALL(SYS_fstatfs, *result, (long)&system);
    const bool has_name = status.st_nlink > 0 || (call->arguments[2] & O_TMPFILE) == O_TMPFILE;
    const bool is_plain = S_ISCHR(status.st_mode)
                              ? major(status.st_rdev) == MEMORY_DEVICES
                              : (S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)) && has_name;
    if (*result < MOST_NEW_DESCRIPTORS && is_plain && system.f_type != PROC_SUPER_MAGIC)
        changes->new_descriptors |= UINT64_C(1) << *result;
    else
        changes->has_stray_descriptor = true;
    return true;
}

static Range range_of(long start, long size)
{
    return (Range){(uintptr_t)start,
                   ((uintptr_t)start + (uintptr_t)size + PAGE - 1) & ~(uintptr_t)(PAGE - 1)};
}

static Range *find_new_mapping(Changes *changes, Range part)
{
    for (Range *range = changes->new_mappings; range < changes->new_mappings + changes->mapping_count;
         range++) {
        if (range->start <= part.start && part.start < part.end && part.end <= range->end)
            return range;
    }
    return NULL;
}

static bool change_mappings(Changes *changes, const Call *call, long *result)
{
    const long *argument = call->arguments;
    const Range named = range_of(argument[0], argument[1]);
    Range *known = find_new_mapping(changes, named);
    const bool is_whole = known != NULL && known->start == named.start && known->end == named.end;
    bool is_allowed = known != NULL;
    if (call->number == SYS_mmap)
        is_allowed = (argument[3] & (MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_GROWSDOWN)) == 0 &&
                     ((argument[3] & MAP_ANONYMOUS) != 0 || holds(changes->new_descriptors, argument[4])) &&
                     changes->mapping_count < MOST_NEW_MAPPINGS;
    else if (call->number == SYS_munmap || call->number == SYS_mremap)
        is_allowed = is_whole && (call->number == SYS_munmap || (argument[3] & ~MREMAP_MAYMOVE) == 0);
    if (!is_allowed)
        return false;
    *result = unheard_call(call->number, argument);
    if (has_failed(*result))
        return true;
    if (call->number == SYS_mmap)
        changes->new_mappings[changes->mapping_count++] = range_of(*result, argument[1]);
    else if (call->number == SYS_mremap)
        *known = range_of(*result, argument[2]);
    else if (call->number == SYS_munmap)
        *known = changes->new_mappings[--changes->mapping_count];
    return true;
}

/* The pages above the first break are kept from one attempt to the next, which spares their faults. */
static bool move_break(Changes *changes, uintptr_t wanted, long *result)
{
    if (wanted != 0 && wanted < changes->first_break)
        return false;
    if (wanted != 0 && (wanted < changes->shown_break || wanted > changes->real_break)) {
        changes->real_break = (uintptr_t)CALL(SYS_brk, (long)wanted);
        pages_note_break(changes->real_break);
    }
    if (wanted != 0 && wanted <= changes->real_break)
        changes->shown_break = wanted;
    *result = (long)changes->shown_break;
    return true;
}

bool action_escapes_watch(const SignalAction *action)
{
    return action->handler != (uintptr_t)SIG_DFL && action->handler != (uintptr_t)SIG_IGN &&
           ((action->mask & signal_bit(SIGSYS)) != 0 || (action->flags & SA_RESETHAND) != 0);
}

/* libc has copied both structures, so the pointers are good. */
static bool change_action(Changes *changes, const Call *call, long *result)
{
    const long signal = (int)call->arguments[0];
    const SignalAction *action = (const SignalAction *)call->arguments[1];
    SignalAction *old = (SignalAction *)call->arguments[2];
    if (signal < 1 || signal > SIGNAL_COUNT || call->arguments[3] != sizeof(uint64_t) ||
        (action != NULL && action_escapes_watch(action) && signal != SIGSYS))
        return false;
    SignalAction before = changes->sigsys_action;
    *result =
        signal == SIGSYS ? 0 : CALL(SYS_rt_sigaction, signal, (long)action, (long)&before, sizeof(uint64_t));
    if (*result != 0)
        return true;
    if (action != NULL)
        changes->libc_restorer = action->restorer;
    if (action != NULL && signal == SIGSYS) {
        changes->sigsys_action = *action;
    } else if (action != NULL) {
        if ((changes->changed_signals & signal_bit(signal)) == 0)
            changes->first_actions[signal] = before;
        changes->changed_signals |= signal_bit(signal);
    }
    if (old != NULL)
        *old = before;
    return true;
}

static bool change_mask(const Call *call, long *result)
{
    const uint64_t *set = (const uint64_t *)call->arguments[1];
    if (call->arguments[3] != sizeof *set || (set != NULL && (*set & signal_bit(SIGSYS)) != 0))
        return false;
    *result = unheard_call(call->number, call->arguments);
    if (set != NULL)
        CALL(SYS_rt_sigprocmask, SIG_BLOCK, 0, (long)call->mask, sizeof *set);
    return true;
}

bool call_carry_out(Changes *changes, const Call *call, long *result)
{
    switch (call->number) {
    case SYS_openat:
        return open_file(changes, call, result);
    case SYS_close:
        if (!holds(changes->new_descriptors, call->arguments[0]))
            return false;
        changes->new_descriptors &= ~(UINT64_C(1) << (unsigned)call->arguments[0]);
        break;
    case SYS_mmap:
    case SYS_munmap:
    case SYS_mremap:
    case SYS_mprotect:
    case SYS_madvise:
        return change_mappings(changes, call, result);
    case SYS_brk:
        return move_break(changes, (uintptr_t)call->arguments[0], result);
    case SYS_rt_sigaction:
        return change_action(changes, call, result);
    case SYS_rt_sigprocmask:
        return change_mask(call, result);
    case SYS_getpid:
    case SYS_gettid:
        /* Tests make names and seeds of it, so the next attempt must have another. */
        if (!call->is_ours)
            return false;
        break;
    default:
        if (!changes_nothing(changes, call))
            return false;
    }
    *result = unheard_call(call->number, call->arguments);
    return true;
}

void changes_undo(Changes *changes)
{
    for (; changes->new_descriptors != 0; changes->new_descriptors &= changes->new_descriptors - 1)
        CALL(SYS_close, __builtin_ctzll(changes->new_descriptors));
    for (; changes->mapping_count > 0; changes->mapping_count--) {
        const Range range = changes->new_mappings[changes->mapping_count - 1];
        CALL(SYS_munmap, (long)range.start, (long)(range.end - range.start));
    }
    changes->shown_break = changes->first_break;
    for (; changes->changed_signals != 0; changes->changed_signals &= changes->changed_signals - 1) {
        const long signal = __builtin_ctzll(changes->changed_signals) + 1;
        CALL(SYS_rt_sigaction, signal, (long)&changes->first_actions[signal], 0, sizeof(uint64_t));
    }
}

#endif
