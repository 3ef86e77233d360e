#include "preload/rollback/snapshot/descriptor_state.h"

#include "preload/rollback/inherited.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* /dev/null, /dev/zero, /dev/urandom and their like. */
enum { MEMORY_DEVICES = 1 };

#define EVENTFD_COUNT "eventfd-count:"

/* What fdinfo says after the lines that every descriptor has. NULL without /proc. */
static const char *read_details(int descriptor)
{
    static const char *const common[] = {"pos:", "flags:", "mnt_id:", "ino:"};
    static Text details;
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fdinfo/%d", descriptor);
    text_truncate(&details, 0);
    if (!text_add_file(&details, path))
        return NULL;
    const char *rest = text_string(&details);
    for (size_t i = 0; i < sizeof common / sizeof common[0]; i++) {
        if (strncmp(rest, common[i], strlen(common[i])) == 0 && strchr(rest, '\n') != NULL)
            rest = strchr(rest, '\n') + 1;
    }
    return rest;
}

static void add_to_fingerprint(DescriptorState *state, int64_t fact)
{
    state->fingerprint = key_mix(state->fingerprint, (uint64_t)fact);
}

static void tie(DescriptorState *state, bool condition, Tie tie)
{
    if (condition && tie > state->tie)
        state->tie = tie;
}

static bool is_log(const DescriptorState *state, off_t offset)
{
    return (state->status_flags & O_ACCMODE) == O_WRONLY &&
           ((state->status_flags & O_APPEND) != 0 || offset >= state->size);
}

static void read_file(DescriptorState *state, const struct stat *status)
{
    const int descriptor = state->descriptor;
    const bool is_nameless = S_ISREG(status->st_mode) && status->st_nlink == 0;
    const bool can_be_rewritten = (state->status_flags & O_ACCMODE) == O_RDWR;
    state->kind = is_nameless && can_be_rewritten ? DESCRIPTOR_NAMELESS : DESCRIPTOR_FILE;
    if (is_nameless)
        add_to_fingerprint(state, fcntl(descriptor, F_GET_SEALS) & ~F_SEAL_SEAL & INT32_MAX);
    tie(state, is_nameless && (state->status_flags & O_ACCMODE) == O_WRONLY, TIE_UNKNOWN);
    const off_t offset = lseek(descriptor, 0, SEEK_CUR);
    state->offset = is_log(state, offset) ? -1 : offset;
    /* A file in /proc/self would go on describing the process that opened it. */
    struct statfs system;
    tie(state, state->size == 0 && fstatfs(descriptor, &system) == 0 && system.f_type == PROC_SUPER_MAGIC,
        TIE_UNKNOWN);
    const char *locks = read_details(descriptor);
    if (locks == NULL)
        return;
    add_to_fingerprint(state, (int64_t)key_of(locks));
    tie(state, strstr(locks, "lock:") != NULL, TIE_FILE_LOCK);
    tie(state, strstr(locks, "POSIX") != NULL, TIE_RECORD_LOCK);
    tie(state, strstr(locks, "LEASE") != NULL, TIE_SIGNALS);
}

/* Returns the events that poll() reports. */
static int read_queue(DescriptorState *state)
{
    struct pollfd events = {state->descriptor, POLLIN | POLLPRI | POLLOUT | POLLRDHUP, 0};
    int unread = 0;
    poll(&events, 1, 0);
    ioctl(state->descriptor, FIONREAD, &unread);
    add_to_fingerprint(state, events.revents);
    add_to_fingerprint(state, unread);
    tie(state, unread > 0 || (events.revents & (POLLIN | POLLHUP | POLLRDHUP)) == POLLIN, TIE_UNREAD);
    return events.revents;
}

static void read_pipe(DescriptorState *state)
{
    add_to_fingerprint(state, fcntl(state->descriptor, F_GETPIPE_SZ));
    if ((state->status_flags & O_ACCMODE) != O_WRONLY)
        tie(state, (read_queue(state) & POLLHUP) == 0, TIE_PEER);
}

static void read_socket_options(DescriptorState *state)
{
    static const int options[][2] = {
        {SOL_SOCKET, SO_ACCEPTCONN}, {SOL_SOCKET, SO_REUSEADDR}, {SOL_SOCKET, SO_REUSEPORT},
        {SOL_SOCKET, SO_BROADCAST},  {SOL_SOCKET, SO_SNDBUF},    {SOL_SOCKET, SO_RCVBUF},
        {SOL_SOCKET, SO_KEEPALIVE},  {SOL_SOCKET, SO_OOBINLINE}, {SOL_SOCKET, SO_LINGER},
        {SOL_SOCKET, SO_PASSCRED},   {SOL_SOCKET, SO_RCVLOWAT},  {SOL_SOCKET, SO_RCVTIMEO},
        {SOL_SOCKET, SO_SNDTIMEO},   {SOL_SOCKET, SO_TIMESTAMP}, {SOL_SOCKET, SO_PRIORITY},
        {SOL_SOCKET, SO_PEEK_OFF},   {IPPROTO_TCP, TCP_NODELAY}, {IPPROTO_TCP, TCP_CORK},
        {IPPROTO_IP, IP_TTL},        {IPPROTO_IP, IP_TOS},       {IPPROTO_IPV6, IPV6_V6ONLY},
    };
    for (size_t i = 0; i < sizeof options / sizeof options[0]; i++) {
        uint64_t value[2] = {0};
        getsockopt(state->descriptor, options[i][0], options[i][1], value, &(socklen_t){sizeof value});
        add_to_fingerprint(state, (int64_t)key_of_bytes(value, sizeof value));
    }
}

static void read_socket(DescriptorState *state)
{
    const int descriptor = state->descriptor;
    struct sockaddr_storage addresses[2];
    memset(addresses, 0, sizeof addresses);
    getsockname(descriptor, (struct sockaddr *)&addresses[0], &(socklen_t){sizeof addresses[0]});
    const bool is_connected =
        getpeername(descriptor, (struct sockaddr *)&addresses[1], &(socklen_t){sizeof addresses[1]}) == 0;
    add_to_fingerprint(state, (int64_t)key_of_bytes(addresses, sizeof addresses));
    read_socket_options(state);
    /* The peer of a socket pair is its maker. One that only sends datagrams, as to syslog, has none. */
    struct ucred peer = {0};
    getsockopt(descriptor, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    const bool is_own = addresses[0].ss_family == AF_UNIX && (peer.pid == getpid() || peer.pid == 0);
    const bool has_ended = (read_queue(state) & POLLRDHUP) != 0;
    tie(state, is_connected && !is_own && !has_ended, TIE_PEER);
}

/* These have no file type, and most have one inode between them. */
static void read_anonymous(DescriptorState *state)
{
    static const char *const known[] = {"[eventpoll]", "[timerfd]", "[signalfd]", "inotify", "[pidfd]"};
    char path[DESCRIPTOR_PATH_SIZE];
    char name[64] = "";
    descriptor_path(0, state->descriptor, path);
    const char *details = readlink(path, name, sizeof name - 1) > 0 ? read_details(state->descriptor) : NULL;
    const char *count = details != NULL ? strstr(details, EVENTFD_COUNT) : NULL;
    add_to_fingerprint(state, (int64_t)key_of(name));
    if (count != NULL) {
        char *rest = NULL;
        state->kind = DESCRIPTOR_EVENTFD;
        state->counter = strtoull(count + strlen(EVENTFD_COUNT), &rest, 16);
        add_to_fingerprint(state, (int64_t)key_of(rest));
        return;
    }
    bool is_known = false;
    for (size_t i = 0; details != NULL && i < sizeof known / sizeof known[0]; i++)
        is_known |= strstr(name, known[i]) != NULL;
    tie(state, !is_known, TIE_UNKNOWN);
    if (is_known) {
        tie(state, strstr(details, "it_value:") != NULL && strstr(details, "it_value: (0, 0)") == NULL,
            TIE_UNKNOWN);
        add_to_fingerprint(state, (int64_t)key_of(details));
        read_queue(state);
    }
}

static bool is_inherited(const DescriptorState *state)
{
    if ((state->mode & S_IFMT) == 0)
        return file_identity_equal(inherited_identity(state->descriptor), state->identity);
    return inherited_file(state->identity) != NULL;
}

bool descriptor_state_read(int descriptor, DescriptorState *state)
{
    struct stat status;
    if (fstat(descriptor, &status) != 0)
        return false;
    *state = (DescriptorState){.descriptor = descriptor,
                               .kind = DESCRIPTOR_OBJECT,
                               .mode = status.st_mode,
                               .identity = {status.st_dev, status.st_ino},
                               .status_flags = fcntl(descriptor, F_GETFL),
                               .descriptor_flags = fcntl(descriptor, F_GETFD),
                               .offset = -1,
                               .size = status.st_size};
    const bool is_file = S_ISREG(status.st_mode) || S_ISDIR(status.st_mode) || S_ISBLK(status.st_mode);
    if (is_inherited(state)) {
        state->kind = DESCRIPTOR_INHERITED;
        if (is_file && (state->status_flags & O_ACCMODE) != O_WRONLY && !inherited_is_output(state->identity))
            state->offset = lseek(descriptor, 0, SEEK_CUR);
        return true;
    }
    if ((state->status_flags & O_PATH) != 0 ||
        (S_ISCHR(status.st_mode) && major(status.st_rdev) == MEMORY_DEVICES)) {
        state->kind = DESCRIPTOR_FILE;
        return true;
    }
    if (is_file)
        read_file(state, &status);
    else if (S_ISFIFO(status.st_mode))
        read_pipe(state);
    else if (S_ISSOCK(status.st_mode))
        read_socket(state);
    else if (S_ISCHR(status.st_mode))
        state->tie = TIE_UNKNOWN;
    else
        read_anonymous(state);
    tie(state, fcntl(descriptor, F_GETOWN) != 0, TIE_SIGNALS);
    return true;
}

/* A semaphore gives up its count one at a time. */
static bool restore_counter(int descriptor, uint64_t now, uint64_t wanted)
{
    enum { MOST_READS = 1000 };
    eventfd_t taken = 0;
    for (int i = 0; i < MOST_READS && now > wanted && eventfd_read(descriptor, &taken) == 0; i++)
        now -= taken;
    return now == wanted || (now < wanted && eventfd_write(descriptor, wanted - now) == 0);
}

bool descriptor_state_restore(const DescriptorState *state)
{
    const int descriptor = state->descriptor;
    DescriptorState now;
    if (!descriptor_state_read(descriptor, &now) || !file_identity_equal(now.identity, state->identity) ||
        now.fingerprint != state->fingerprint || (now.tie == TIE_SIGNALS && state->tie != TIE_SIGNALS))
        return false;
    if (now.descriptor_flags != state->descriptor_flags)
        fcntl(descriptor, F_SETFD, state->descriptor_flags);
    if (now.status_flags != state->status_flags)
        fcntl(descriptor, F_SETFL, state->status_flags);
    if (state->kind == DESCRIPTOR_NAMELESS && now.mode != state->mode)
        fchmod(descriptor, state->mode & ALLPERMS);
    return (state->offset < 0 || now.offset == state->offset ||
            lseek(descriptor, state->offset, SEEK_SET) >= 0) &&
           restore_counter(descriptor, now.counter, state->counter);
}

const char *descriptor_noun(const DescriptorState *state)
{
    switch (state->mode & S_IFMT) {
    case S_IFIFO:
        return "a pipe";
    case S_IFSOCK:
        return "a socket";
    case S_IFCHR:
        return "a device";
    case 0:
        return "a source of events";
    default:
        return "a file";
    }
}
