#include "preload/linux/call_filter.h"

#include "preload/linux/process.h"
#include "preload/linux/trial.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

#if defined(__x86_64__) && !defined(__ILP32__)
#define ARCHITECTURE AUDIT_ARCH_X86_64
#elif defined(__aarch64__) && defined(__AARCH64EL__)
#define ARCHITECTURE AUDIT_ARCH_AARCH64
#else
#define ARCHITECTURE 0
#endif

/* Newer than the headers of Debian 12; the numbers are the same on every architecture. */
enum { NUMBER_OF_FCHMODAT2 = 452, NUMBER_OF_SETXATTRAT = 463, NUMBER_OF_REMOVEXATTRAT = 466 };
enum { FIRST_X32_NUMBER = 0x40000000, FLAG_WAIT_KILLABLE = 1 << 5 };

static const FileCall calls[] = {
    {SYS_openat, CALL_OPEN, 1, 2, 3, 0, 0},
    {SYS_openat2, CALL_OPEN_HOW, 1, 2, 3, 0, 0},
    {SYS_mkdirat, CALL_MAKE, 1, 2, 0, 0, 0},
    {SYS_mknodat, CALL_MAKE, 1, 2, 0, 0, 0},
    {SYS_symlinkat, CALL_MAKE, 2, 3, 0, 0, 0},
    {SYS_linkat, CALL_LINK, 1, 2, 5, 3, 4},
    {SYS_unlinkat, CALL_REMOVE, 1, 2, 0, 0, 0},
    {SYS_renameat2, CALL_RENAME, 1, 2, 5, 3, 4},
    {SYS_truncate, CALL_RESIZE, 0, 1, 0, 0, 0},
    {SYS_ftruncate, CALL_RESIZE, 1, 0, 0, 0, 0},
    {SYS_fallocate, CALL_RESIZE, 1, 0, 0, 0, 0},
    {SYS_fchmod, CALL_ATTRIBUTES, 1, 0, 0, 0, 0},
    {SYS_fchmodat, CALL_ATTRIBUTES, 1, 2, 0, 0, 0},
    {NUMBER_OF_FCHMODAT2, CALL_ATTRIBUTES, 1, 2, 4, 0, 0},
    {SYS_fchown, CALL_ATTRIBUTES, 1, 0, 0, 0, 0},
    {SYS_fchownat, CALL_ATTRIBUTES, 1, 2, 5, 0, 0},
    {SYS_utimensat, CALL_ATTRIBUTES, 1, 2, 4, 0, 0},
    {SYS_setxattr, CALL_ATTRIBUTES, 0, 1, 0, 0, 0},
    {SYS_lsetxattr, CALL_ATTRIBUTES_OF_LINK, 0, 1, 0, 0, 0},
    {SYS_fsetxattr, CALL_ATTRIBUTES, 1, 0, 0, 0, 0},
    {NUMBER_OF_SETXATTRAT, CALL_ATTRIBUTES, 1, 2, 3, 0, 0},
    {SYS_removexattr, CALL_ATTRIBUTES, 0, 1, 0, 0, 0},
    {SYS_lremovexattr, CALL_ATTRIBUTES_OF_LINK, 0, 1, 0, 0, 0},
    {SYS_fremovexattr, CALL_ATTRIBUTES, 1, 0, 0, 0, 0},
    {NUMBER_OF_REMOVEXATTRAT, CALL_ATTRIBUTES, 1, 2, 3, 0, 0},
    {SYS_chdir, CALL_CHANGE_FOLDER, 0, 0, 0, 0, 0},
    {SYS_fchdir, CALL_CHANGE_FOLDER, 0, 0, 0, 0, 0},
    {SYS_chroot, CALL_CHANGE_FOLDER, 0, 0, 0, 0, 0},
    {SYS_io_uring_setup, CALL_IO_URING, 0, 0, 0, 0, 0},
    {SYS_open_by_handle_at, CALL_OPEN_BY_HANDLE, 0, 0, 3, 0, 0},
#ifdef SYS_bind
    {SYS_bind, CALL_BIND, 0, 2, 3, 0, 0},
#endif
#ifdef SYS_renameat
    {SYS_renameat, CALL_RENAME, 1, 2, 0, 3, 4},
#endif
#ifdef __x86_64__
    {SYS_open, CALL_OPEN, 0, 1, 2, 0, 0},
    {SYS_creat, CALL_CREAT, 0, 1, 0, 0, 0},
    {SYS_mkdir, CALL_MAKE, 0, 1, 0, 0, 0},
    {SYS_mknod, CALL_MAKE, 0, 1, 0, 0, 0},
    {SYS_symlink, CALL_MAKE, 0, 2, 0, 0, 0},
    {SYS_link, CALL_LINK, 0, 1, 0, 0, 2},
    {SYS_unlink, CALL_REMOVE, 0, 1, 0, 0, 0},
    {SYS_rmdir, CALL_REMOVE, 0, 1, 0, 0, 0},
    {SYS_rename, CALL_RENAME, 0, 1, 0, 0, 2},
    {SYS_chmod, CALL_ATTRIBUTES, 0, 1, 0, 0, 0},
    {SYS_chown, CALL_ATTRIBUTES, 0, 1, 0, 0, 0},
    {SYS_lchown, CALL_ATTRIBUTES_OF_LINK, 0, 1, 0, 0, 0},
    {SYS_utime, CALL_ATTRIBUTES, 0, 1, 0, 0, 0},
    {SYS_utimes, CALL_ATTRIBUTES, 0, 1, 0, 0, 0},
    {SYS_futimesat, CALL_ATTRIBUTES, 1, 2, 0, 0, 0},
#endif
};

enum { CALL_COUNT = sizeof calls / sizeof *calls, MOST_STEPS_OF_A_CALL = 8 };

typedef struct Filter {
    struct sock_filter steps[(CALL_COUNT + 2) * MOST_STEPS_OF_A_CALL];
    unsigned short count;
} Filter;

const FileCall *call_filter_find(uint32_t architecture, int number)
{
    for (const FileCall *call = calls; architecture == ARCHITECTURE && call < calls + CALL_COUNT; call++) {
        if (call->number == number)
            return call;
    }
    return NULL;
}

static void add_step(Filter *filter, uint16_t code, size_t value, uint8_t skip_if_true, uint8_t skip_if_false)
{
    filter->steps[filter->count++] = (struct sock_filter){code, skip_if_true, skip_if_false, (uint32_t)value};
}

static void add_load(Filter *filter, size_t offset)
{
    add_step(filter, BPF_LD | BPF_W | BPF_ABS, offset, 0, 0);
}

static void add_return(Filter *filter, uint32_t action)
{
    add_step(filter, BPF_RET | BPF_K, action, 0, 0);
}

static void add_call(Filter *filter, const FileCall *call)
{
    const bool may_only_read = call->kind == CALL_OPEN || call->kind == CALL_OPEN_BY_HANDLE;
    const bool may_be_marked = call->number == SYS_openat || call->number == SYS_unlinkat;
    add_step(filter, BPF_JMP | BPF_JEQ | BPF_K, (size_t)call->number, 0,
             (uint8_t)(1 + 3 * (may_only_read + may_be_marked)));
    if (may_be_marked) {
        add_load(filter, offsetof(struct seccomp_data, args) + sizeof(uint32_t));
        add_step(filter, BPF_JMP | BPF_JEQ | BPF_K, UNFILTERED_MARK, 0, 1);
        add_return(filter, SECCOMP_RET_ALLOW);
    }
    if (may_only_read) {
        add_load(filter, offsetof(struct seccomp_data, args) + (call->flags - 1U) * sizeof(uint64_t));
        add_step(filter, BPF_JMP | BPF_JSET | BPF_K, O_ACCMODE | O_CREAT | O_TRUNC, 1, 0);
        add_return(filter, SECCOMP_RET_ALLOW);
    }
    add_return(filter, SECCOMP_RET_USER_NOTIF);
}

static void build(Filter *filter)
{
    add_load(filter, offsetof(struct seccomp_data, arch));
    add_step(filter, BPF_JMP | BPF_JEQ | BPF_K, ARCHITECTURE, 1, 0);
    add_return(filter, SECCOMP_RET_USER_NOTIF);
    add_load(filter, offsetof(struct seccomp_data, nr));
    add_step(filter, BPF_JMP | BPF_JSET | BPF_K, FIRST_X32_NUMBER, 0, 1);
    add_return(filter, SECCOMP_RET_USER_NOTIF);
    for (const FileCall *call = calls; call < calls + CALL_COUNT; call++)
        add_call(filter, call);
    add_return(filter, SECCOMP_RET_ALLOW);
}

static int load(Filter *filter)
{
    const struct sock_fprog program = {filter->count, filter->steps};
    const unsigned long flags = SECCOMP_FILTER_FLAG_NEW_LISTENER | SECCOMP_FILTER_FLAG_SPEC_ALLOW;
    /* From Linux 5.19 on, a signal no longer interrupts a call once the listener has taken it. */
    const long listener = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags | FLAG_WAIT_KILLABLE, &program);
    return (int)(listener >= 0 || errno != EINVAL
                     ? listener
                     : syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program));
}

/* Before Linux 5.8 a listener cannot tell that its last process has ended. */
static bool kernel_is_recent(void)
{
    struct utsname system;
    if (uname(&system) != 0)
        return false;
    char *rest = NULL;
    const long major = strtol(system.release, &rest, 10);
    return major > 5 || (major == 5 && strtol(rest + 1, NULL, 10) >= 8);
}

static bool proc_shows_this_process(void)
{
    char id[16] = "";
    return readlink("/proc/self", id, sizeof id - 1) > 0 && strtol(id, NULL, 10) == getpid();
}

static const char *known_obstacle(void)
{
    if (ARCHITECTURE == 0)
        return "it needs x86-64 or AArch64";
    if (process_is_under_valgrind())
        return "valgrind cannot run a seccomp filter; run the tests without valgrind";
    if (!kernel_is_recent())
        return "it needs Linux 5.8 or later";
    return proc_shows_this_process() ? NULL : "it needs /proc to be mounted for this PID namespace";
}

int call_filter_install(Text *error)
{
    const char *obstacle = known_obstacle();
    if (obstacle != NULL) {
        text_add(error, obstacle);
        return -1;
    }
    Filter filter = {0};
    build(&filter);
    /* A privileged process may keep its right to run set-user-ID programs. */
    int listener = load(&filter);
    if (listener < 0 && errno == EACCES && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0)
        listener = load(&filter);
    if (listener < 0 && errno == EBUSY)
        text_add(error,
                 "another seccomp listener watches this process already; if main() forks before it runs "
                 "the tests, set REPEAT_SCOPE=process");
    else if (listener < 0)
        text_printf(error,
                    "seccomp: %s; run the tests without an emulator, in a container that allows seccomp()",
                    strerror(errno));
    return listener;
}

static bool install_and_forget(Text *error)
{
    return call_filter_install(error) >= 0;
}

bool call_filter_is_allowed(Text *error)
{
    return try_in_child("REPEAT_ROLLBACK=files", install_and_forget, error);
}
