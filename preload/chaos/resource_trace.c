#include "preload/chaos/resource_trace.h"

#include "preload/base/clock.h"
#include "preload/base/key.h"
#include "preload/base/plain.h"
#include "preload/base/vector.h"
#include "preload/chaos/callers.h"
#include "preload/chaos/hold.h"
#include "preload/chaos/trace.h"
#include "preload/hooking/hooks.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ipc.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#define LONGEST_LINGER (25 * MILLISECOND)

/* Less than PATH_MAX, to spare a thread's small stack. */
enum { LONGEST_NAME = 1024, MOST_LINGERS = 12, MOST_WRITTEN = 64 };

/* Every argument of these calls is an integer or a pointer. */
typedef int (*Call)(long, long, long, long, long);

static bool lingers;
static atomic_uint linger_count;

static void linger(void)
{
    const int saved_errno = errno;
    if (lingers && linger_count++ < MOST_LINGERS)
        clock_sleep((Nanoseconds)(random_seed() % LONGEST_LINGER));
    errno = saved_errno;
}

/* Two copies clash if one writes a file while the other is about to read its own content back. */
static void linger_before_reading_back(TraceKind kind, const char *path)
{
    static _Atomic Key written[MOST_WRITTEN];
    /* A test may pass a bad address on purpose. */
    const int saved_errno = errno;
    const bool is_wanted = lingers && (kind == TRACE_READ || kind == TRACE_WRITE) &&
                           (syscall(SYS_faccessat, AT_FDCWD, path, F_OK) == 0 || errno != EFAULT);
    errno = saved_errno;
    if (!is_wanted)
        return;
    const Key key = key_of(path);
    if (kind == TRACE_WRITE)
        written[key % MOST_WRITTEN] = key;
    else if (written[key % MOST_WRITTEN] == key)
        linger();
}

static bool is_of_the_system(const char *name)
{
    static const char folders[][8] = {"/usr/", "/lib/", "/lib64/", "/etc/", "/proc/", "/sys/", "/dev/"};
    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        if (plain_after(name, folders[i]) != NULL)
            return plain_after(name, "/dev/shm/") == NULL;
    }
    return false;
}

static int record(int result, TraceKind kind, const char *name)
{
    trace_add(kind, result < 0 ? errno : 0, name);
    if (kind != TRACE_READ)
        linger();
    hold_after_use(name);
    return result;
}

/* An empty path stands for the descriptor itself. */
static bool make_absolute(char *name, int folder, const char *path)
{
    ssize_t length = 0;
    if (path[0] != '/') {
        char link[40] = "/proc/self/cwd";
        if (folder != AT_FDCWD)
            snprintf(link, sizeof link, "/proc/self/fd/%d", folder);
        length = readlink(link, name, LONGEST_NAME - 1);
        if (length <= 0)
            return false;
    }
    while (plain_after(path, "./") != NULL)
        path += 2;
    const size_t room = LONGEST_NAME - (size_t)length;
    return (size_t)snprintf(name + length, room, "%s%s", length > 1 && path[0] != '\0' ? "/" : "", path) <
           room;
}

static int record_path(int result, TraceKind kind, long folder, const char *path, const void *caller)
{
    const int error = errno;
    char name[LONGEST_NAME];
    const bool is_wanted =
        (result >= 0 || error != EFAULT) && caller_is_user(caller) && make_absolute(name, (int)folder, path);
    errno = error;
    if (!is_wanted || (is_of_the_system(name) && (kind == TRACE_READ || plain_after(name, "/dev/") != NULL)))
        return result;
    return record(result, kind, name);
}

static TraceKind kind_of_open(long flags)
{
    if ((flags & O_CREAT) != 0 && (flags & O_EXCL) != 0)
        return TRACE_CREATE;
    if ((flags & O_APPEND) != 0)
        return TRACE_APPEND;
    const bool is_nameless = (flags & O_TMPFILE) == O_TMPFILE;
    return !is_nameless && (flags & (O_CREAT | O_WRONLY | O_RDWR)) != 0 ? TRACE_WRITE : TRACE_READ;
}

/* Each function, with its kind of use, its folder and its path in terms of the arguments a to e. */
#define CALLS_WITH_PATHS(X)                            \
    X(open, kind_of_open(b), AT_FDCWD, a)              \
    X(__open64_nocancel, kind_of_open(b), AT_FDCWD, a) \
    X(openat, kind_of_open(c), a, b)                   \
    X(creat, TRACE_WRITE, AT_FDCWD, a)                 \
    X(truncate, TRACE_WRITE, AT_FDCWD, a)              \
    X(chmod, TRACE_WRITE, AT_FDCWD, a)                 \
    X(access, TRACE_READ, AT_FDCWD, a)                 \
    X(mkdir, TRACE_CREATE, AT_FDCWD, a)                \
    X(mkdirat, TRACE_CREATE, a, b)                     \
    X(mknodat, TRACE_CREATE, a, b)                     \
    X(link, TRACE_CREATE, AT_FDCWD, b)                 \
    X(linkat, TRACE_CREATE, c, d)                      \
    X(symlink, TRACE_CREATE, AT_FDCWD, b)              \
    X(symlinkat, TRACE_CREATE, b, c)                   \
    X(flock, TRACE_CREATE, a, "")                      \
    X(unlink, TRACE_REMOVE, AT_FDCWD, a)               \
    X(unlinkat, TRACE_REMOVE, a, b)                    \
    X(rmdir, TRACE_REMOVE, AT_FDCWD, a)

#define DEFINE_PATH_HOOK(name, kind, folder, path)                                      \
    static Call real_##name;                                                            \
    static int on_##name(long a, long b, long c, long d, long e)                        \
    {                                                                                   \
        linger_before_reading_back(kind, (const char *)(path));                         \
        return record_path((int)HOOK_PASS_ON(real_##name, a, b, c, d, e), kind, folder, \
                           (const char *)(path), HOOK_CALLER);                          \
    }
CALLS_WITH_PATHS(DEFINE_PATH_HOOK)

/* Only where programs are compared: one may merely look for a file that another leaves. */
// clang-format off
#define CALLS_THAT_LOOK(X) \
    X(stat, TRACE_READ, AT_FDCWD, a) X(lstat, TRACE_READ, AT_FDCWD, a) X(fstatat, TRACE_READ, a, b) \
    X(statx, TRACE_READ, a, b) X(faccessat, TRACE_READ, a, b)
// clang-format on
#define DEFINE_LOOK_HOOK(name, kind, folder, path)                                                   \
    static Call real_##name;                                                                         \
    static int on_##name(long a, long b, long c, long d, long e)                                     \
    {                                                                                                \
        const int result = (int)HOOK_PASS_ON(real_##name, a, b, c, d, e);                            \
        const bool is_descriptor = result == 0 && ((path) == 0 || *(const char *)(path) == '\0');    \
        return is_descriptor ? result                                                                \
                             : record_path(result, kind, folder, (const char *)(path), HOOK_CALLER); \
    }
CALLS_THAT_LOOK(DEFINE_LOOK_HOOK)

/* What a failure is about depends on the error: the old name is missing, or the new one is taken. */
static int record_rename(int result, long old_folder, long old_path, long new_folder, long new_path,
                         const void *caller)
{
    const bool is_missing = result < 0 && errno == ENOENT;
    if (result == 0 || is_missing)
        record_path(result, TRACE_REMOVE, old_folder, (const char *)old_path, caller);
    return is_missing ? result : record_path(result, TRACE_WRITE, new_folder, (const char *)new_path, caller);
}

static Call real_rename;
static Call real_renameat;

static int on_rename(long a, long b)
{
    return record_rename(real_rename(a, b, 0, 0, 0), AT_FDCWD, a, AT_FDCWD, b, HOOK_CALLER);
}

static int on_renameat(long a, long b, long c, long d)
{
    return record_rename(real_renameat(a, b, c, d, 0), a, b, c, d, HOOK_CALLER);
}

static int record_key(int result, key_t key, long flags)
{
    char name[32];
    snprintf(name, sizeof name, "IPC key 0x%x", (unsigned)key);
    return key == IPC_PRIVATE ? result
                              : record(result, (flags & IPC_EXCL) != 0 ? TRACE_CREATE : TRACE_WRITE, name);
}

/* Each function, with its flags. */
#define CALLS_WITH_KEYS(X) X(shmget, c) X(semget, c) X(msgget, b)
#define DEFINE_KEY_HOOK(name, flags)                                    \
    static Call real_##name;                                            \
    static int on_##name(long a, long b, long c)                        \
    {                                                                   \
        return record_key(real_##name(a, b, c, 0, 0), (key_t)a, flags); \
    }
CALLS_WITH_KEYS(DEFINE_KEY_HOOK)

static int (*real_bind)(int socket, const struct sockaddr *address, socklen_t size);

static int on_bind(int socket, const struct sockaddr *address, socklen_t size)
{
    const int result = real_bind(socket, address, size);
    if ((result < 0 && errno != EADDRINUSE) || size <= offsetof(struct sockaddr_un, sun_path))
        return result;
    char name[sizeof(struct sockaddr_un) + 1] = "";
    if (address->sa_family == AF_UNIX) {
        memcpy(name, ((const struct sockaddr_un *)address)->sun_path,
               (size < sizeof(struct sockaddr_un) ? size : sizeof(struct sockaddr_un)) -
                   offsetof(struct sockaddr_un, sun_path));
        if (name[0] != '\0')
            return record_path(result, TRACE_CREATE, AT_FDCWD, name, HOOK_CALLER);
        name[0] = '@';
    } else if (address->sa_family == AF_INET || address->sa_family == AF_INET6) {
        const in_port_t port =
            ((const struct sockaddr_in *)address)->sin_port; /* at the same place in both */
        if (port != 0)
            snprintf(name, sizeof name, "port %d", ntohs(port));
    }
    return name[0] == '\0' || !caller_is_user(HOOK_CALLER) ? result : record(result, TRACE_CREATE, name);
}

static int (*real_listen)(int socket, int backlog);

/* With SO_REUSEADDR, two can bind one port until one of them listens. */
static int on_listen(int socket, int backlog)
{
    const int result = real_listen(socket, backlog);
    const int error = errno;
    struct sockaddr_in6 own = {0};
    char name[16] = "";
    if (getsockname(socket, (struct sockaddr *)&own, &(socklen_t){sizeof own}) == 0 &&
        (own.sin6_family == AF_INET || own.sin6_family == AF_INET6))
        snprintf(name, sizeof name, "port %d", ntohs(own.sin6_port));
    errno = error;
    return name[0] == '\0' || !caller_is_user(HOOK_CALLER) ? result : record(result, TRACE_READ, name);
}

static char *(*real_getenv)(const char *name);

/* A program may read one variable in a loop, so each is traced only when it differs from the last few. */
static char *on_getenv(const char *name)
{
    static const char *_Atomic recent[16];
    char *value = real_getenv(name);
    const size_t slot = key_of(name) % (COUNT_OF(recent));
    if (value != NULL && !hook_caller_is_library(HOOK_CALLER) &&
        atomic_exchange(&recent[slot], value) != value)
        trace_add(TRACE_VARIABLE, 0, name);
    return value;
}

void resource_trace_start(void)
{
#define HOOK_ENTRY(name, ...) {#name, (Code)on_##name, &real_##name},
    const Hook hooks[] = {{"bind", (Code)on_bind, &real_bind},
                          {"getenv", (Code)on_getenv, &real_getenv},
                          {"rename", (Code)on_rename, &real_rename},
                          {"renameat", (Code)on_renameat, &real_renameat},
                          CALLS_WITH_PATHS(HOOK_ENTRY) CALLS_WITH_KEYS(HOOK_ENTRY)};
    lingers = getenv(VARIABLE_LINGER) != NULL;
    /* A call that cannot be hooked only costs `diagnose` a name. */
    hooks_place(HOOK_TRACE, hooks, COUNT_OF(hooks));
    const Hook between_programs[] = {{"listen", (Code)on_listen, &real_listen}, CALLS_THAT_LOOK(HOOK_ENTRY)};
    if (hold_start())
        hooks_place(HOOK_TRACE, between_programs, COUNT_OF(between_programs));
}
