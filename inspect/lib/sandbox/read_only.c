#include "inspect/lib/sandbox/read_only.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/landlock.h>
#include <linux/seccomp.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* What came after the headers of Debian 12. The calls have the same numbers on all machines. */
enum { ACCESS_TRUNCATE = 1 << 14, SCOPE_SIGNAL = 1 << 1 };
enum { CALL_FCHMODAT2 = 452, CALL_SETXATTRAT = 463, CALL_REMOVEXATTRAT = 466 };
enum { VERSION_WITH_REFER = 2, VERSION_WITH_TRUNCATE = 3, VERSION_WITH_SCOPES = 6 };

typedef struct Ruleset {
    uint64_t files;
    uint64_t network;
    uint64_t scopes;
} Ruleset;

static uint64_t changes_known_to(long version)
{
    return LANDLOCK_ACCESS_FS_WRITE_FILE | LANDLOCK_ACCESS_FS_REMOVE_DIR | LANDLOCK_ACCESS_FS_REMOVE_FILE |
           LANDLOCK_ACCESS_FS_MAKE_CHAR | LANDLOCK_ACCESS_FS_MAKE_DIR | LANDLOCK_ACCESS_FS_MAKE_REG |
           LANDLOCK_ACCESS_FS_MAKE_SOCK | LANDLOCK_ACCESS_FS_MAKE_FIFO | LANDLOCK_ACCESS_FS_MAKE_BLOCK |
           LANDLOCK_ACCESS_FS_MAKE_SYM | (version >= VERSION_WITH_REFER ? LANDLOCK_ACCESS_FS_REFER : 0) |
           (version >= VERSION_WITH_TRUNCATE ? ACCESS_TRUNCATE : 0);
}

/* A path that cannot be allowed stays denied. */
static void allow(long ruleset, const char *path, uint64_t access)
{
    const int place = open(path, O_PATH | O_CLOEXEC);
    struct stat status;
    if (place < 0)
        return;
    if (fstat(place, &status) == 0 && !S_ISDIR(status.st_mode))
        access &= LANDLOCK_ACCESS_FS_WRITE_FILE | ACCESS_TRUNCATE;
    syscall(SYS_landlock_add_rule, ruleset, LANDLOCK_RULE_PATH_BENEATH,
            &(struct landlock_path_beneath_attr){.allowed_access = access, .parent_fd = place}, 0);
    close(place);
}

static bool deny_contents(long version, Words writable)
{
    static const char *const no_files[] = {"/proc",     "/dev/null", "/dev/zero",   "/dev/full",   "/dev/tty",
                                           "/dev/ptmx", "/dev/pts",  "/dev/random", "/dev/urandom"};
    /* A test whose server was never started may signal process -1, which is all of its user's. */
    const Ruleset handled = {.files = changes_known_to(version),
                             .scopes = version >= VERSION_WITH_SCOPES ? SCOPE_SIGNAL : 0};
    const long ruleset = syscall(SYS_landlock_create_ruleset, &handled, sizeof handled, 0);
    if (ruleset < 0)
        return false;
    for (size_t i = 0; i < COUNT_OF(no_files); i++)
        allow(ruleset, no_files[i], handled.files & (LANDLOCK_ACCESS_FS_WRITE_FILE | ACCESS_TRUNCATE));
    VECTOR_EACH (path, &writable)
        allow(ruleset, *path, handled.files);
    return syscall(SYS_landlock_restrict_self, ruleset, 0) == 0 && close((int)ruleset) == 0;
}

/* Landlock does not cover these calls, and a filter cannot see their paths. */
static bool deny_attributes(long version)
{
    static const unsigned calls[] = {
        SYS_truncate, /* first, to be left out */
        SYS_fchmod,      SYS_fchmodat,     CALL_FCHMODAT2,   SYS_fchown,         SYS_fchownat,
        SYS_utimensat,   SYS_setxattr,     SYS_lsetxattr,    SYS_fsetxattr,      CALL_SETXATTRAT,
        SYS_removexattr, SYS_lremovexattr, SYS_fremovexattr, CALL_REMOVEXATTRAT,
#ifdef SYS_chmod
        SYS_chmod,       SYS_chown,        SYS_lchown,       SYS_utimes,         SYS_futimesat,
#endif
    };
    struct sock_filter steps[2 * COUNT_OF(calls) + 2] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
    unsigned short count = 1;
    for (size_t i = version >= VERSION_WITH_TRUNCATE; i < COUNT_OF(calls); i++) {
        steps[count++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, calls[i], 0, 1);
        steps[count++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EACCES);
    }
    steps[count++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){count, steps}) == 0;
}

static long landlock_version(void)
{
    return syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION);
}

bool read_only_is_possible(void)
{
    return landlock_version() > 0;
}

bool read_only_enter(Words writable, Text *error)
{
    const long version = landlock_version();
    if (version > 0 && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && deny_contents(version, writable) &&
        deny_attributes(version))
        return true;
    text_printf(error, "Landlock cannot be used: %s", strerror(errno));
    return false;
}
