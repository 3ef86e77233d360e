/* A disturbance may fail, as when an earlier test has used the input up. The next record shows what it did.
 */
#include "states.h"

#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/timerfd.h>
#include <sys/un.h>
#include <termios.h>
#include <unistd.h>

static const char content[] = "abcdefghijklmnopqrstuvwxyz";

static int made(int descriptor)
{
    MUST(descriptor >= 0);
    return descriptor;
}

static int filled(int descriptor)
{
    MUST(write(descriptor, content, sizeof content) == sizeof content);
    return descriptor;
}

static int rewound(int descriptor)
{
    MUST(lseek(descriptor, 1, SEEK_SET) == 1);
    return descriptor;
}

/* Not truncated, since other attempts may be reading it. */
static int open_file(const char *name, int flags)
{
    close(filled(open(name, O_WRONLY | O_CREAT, S_IRUSR | S_IWUSR)));
    return made(open(name, flags));
}

static int open_nameless_file(void)
{
    char name[] = "nameless.0XXXXXX";
    const int file = made(mkstemp(name));
    unlink(name);
    return rewound(filled(file));
}

static void take(int descriptor, size_t size)
{
    char bytes[256];
    if (poll(&(struct pollfd){descriptor, POLLIN, 0}, 1, 0) == 1)
        (void)!read(descriptor, bytes, size);
}

static void put(int descriptor)
{
    (void)!write(descriptor, "#", 1);
}

static long content_sum(int descriptor)
{
    unsigned char bytes[64];
    long sum = 0;
    for (ssize_t i = pread(descriptor, bytes, sizeof bytes, 0); i > 0; i--)
        sum += bytes[i - 1] * i;
    return sum;
}

static void toggle_flag(int descriptor, int flag)
{
    fcntl(descriptor, F_SETFL, fcntl(descriptor, F_GETFL) ^ flag);
}

static void lock_record(int descriptor, int command, short type, off_t start)
{
    fcntl(descriptor, command, &(struct flock){.l_type = type, .l_start = start, .l_len = 1});
}

static void make_pipe(int *ends)
{
    MUST(pipe(ends) == 0);
}

static void make_sockets(int *ends, int type)
{
    MUST(socketpair(AF_UNIX, type, 0, ends) == 0);
}

/* Binding to no name gives an abstract one that nothing else has. */
static void listen_and_connect(int *ends)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    socklen_t size = sizeof address;
    ends[0] = made(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0));
    ends[1] = made(socket(AF_UNIX, SOCK_STREAM, 0));
    MUST(bind(ends[0], (void *)&address, sizeof address.sun_family) == 0 && listen(ends[0], 1) == 0);
    MUST(getsockname(ends[0], (void *)&address, &size) == 0 && connect(ends[1], (void *)&address, size) == 0);
}

static void watch(int epoll, int operation, int descriptor, unsigned events)
{
    epoll_ctl(epoll, operation, descriptor, &(struct epoll_event){events, {.u64 = 7}});
}

static void make_epoll(int *ends, unsigned events)
{
    ends[0] = made(epoll_create1(0));
    ends[1] = made(eventfd(1, 0));
    watch(ends[0], EPOLL_CTL_ADD, ends[1], events);
}

static int expired_timer(void)
{
    const int timer = made(timerfd_create(CLOCK_MONOTONIC, 0));
    timerfd_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL);
    MUST(poll(&(struct pollfd){timer, POLLIN, 0}, 1, -1) == 1);
    return timer;
}

static void set_timer(int timer, time_t hours)
{
    timerfd_settime(timer, 0, &(struct itimerspec){{hours * 3600, 0}, {hours * 3600, 0}}, NULL);
}

static int signal_reader(int descriptor, int number)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    sigprocmask(SIG_BLOCK, &set, NULL);
    return made(signalfd(descriptor, &set, 0));
}

static void make_watcher(int *ends)
{
    char path[64];
    ends[0] = made(inotify_init());
    ends[1] = open_nameless_file();
    snprintf(path, sizeof path, "/proc/self/fd/%d", ends[1]);
    MUST(inotify_add_watch(ends[0], path, IN_ATTRIB) >= 0 && fchmod(ends[1], S_IRUSR) == 0);
}

static void make_terminal(int *ends)
{
    ends[0] = made(posix_openpt(O_RDWR | O_NOCTTY));
    MUST(unlockpt(ends[0]) == 0);
    ends[1] = made(ioctl(ends[0], TIOCGPTPEER, O_RDWR | O_NOCTTY));
}

static void change_terminal(int terminal)
{
    struct termios modes = {0};
    tcgetattr(terminal, &modes);
    modes.c_lflag &= ~(tcflag_t)ECHO;
    tcsetattr(terminal, TCSANOW, &modes);
    ioctl(terminal, TIOCSWINSZ, &(struct winsize){.ws_row = 24, .ws_col = 80});
}

static void close_once(int *descriptor)
{
    close(*descriptor);
    *descriptor = -1;
}

/* Both have one inode. */
static void swap_for_eventfd(int descriptor)
{
    const int counter = made(eventfd(0, 0));
    dup2(counter, descriptor);
    close(counter);
}

static FILE *stream;
static DIR *listing;

static void open_stream(void)
{
    stream = fdopen(open_nameless_file(), "r+");
    MUST(stream != NULL);
}

static void open_listing(void)
{
    mkdir("listed", S_IRWXU);
    listing = opendir("listed");
    MUST(listing != NULL);
}

/* NAME, then what sets it up, what disturbs it and what there is to see. `d` holds its descriptors. */
#define STATES(X)                                                                                            \
    X(read_file, d[0] = rewound(open_file("input", O_RDONLY)), take(d[0], 2), 0)                             \
    X(read_write_file, d[0] = rewound(open_file("input", O_RDWR)), take(d[0], 2), 0)                         \
    X(duplicate, d[1] = dup(d[0] = open_file("input", O_RDONLY)), take(d[1], 2), 0)                          \
    X(high_number, d[0] = made(fcntl(open_file("input", O_RDONLY), F_DUPFD_CLOEXEC, 200)), take(d[0], 2), 0) \
    X(nameless_file, d[0] = open_nameless_file(), (take(d[0], 2), put(d[0])), content_sum(d[0]))             \
    X(memfd, d[0] = filled(memfd_create("memory", 0)), put(d[0]), content_sum(d[0]))                         \
    X(seals, d[0] = made(memfd_create("sealed", MFD_ALLOW_SEALING)), fcntl(d[0], F_ADD_SEALS, F_SEAL_GROW),  \
      0)                                                                                                     \
    X(stream, open_stream(), fgetc(stream), 0)                                                               \
    X(folder_stream, open_listing(), readdir(listing), 0)                                                    \
    X(path_only, d[0] = open_file("input", O_PATH), close_once(&d[0]), 0)                                    \
    X(device, d[0] = made(open("/dev/zero", O_RDONLY)), take(d[0], 2), 0)                                    \
    X(status_flags, d[0] = open_file("input", O_RDONLY), toggle_flag(d[0], O_NONBLOCK), 0)                   \
    X(closed_file, d[0] = open_file("input", O_RDONLY), close_once(&d[0]), 0)                                \
    X(flock, flock(d[0] = open_nameless_file(), LOCK_EX), flock(d[0], LOCK_UN), 0)                           \
    X(new_flock, d[0] = open_nameless_file(), flock(d[0], LOCK_EX), 0)                                       \
    X(record_lock, lock_record(d[0] = open_nameless_file(), F_SETLK, F_WRLCK, 3), (void)0, 0)                \
    X(record_unlock, lock_record(d[0] = open_nameless_file(), F_SETLK, F_WRLCK, 3),                          \
      lock_record(d[0], F_SETLK, F_UNLCK, 3), 0)                                                             \
    X(description_lock, lock_record(d[0] = open_nameless_file(), F_OFD_SETLK, F_WRLCK, 3),                   \
      lock_record(d[0], F_OFD_SETLK, F_UNLCK, 3), 0)                                                         \
    X(idle_pipe, make_pipe(d), (void)0, 0)                                                                   \
    X(full_pipe, (make_pipe(d), filled(d[1])), take(d[0], 2), 0)                                             \
    X(finished_pipe, (make_pipe(d), close(filled(d[1]))), take(d[0], 2), 0)                                  \
    X(empty_pipe, make_pipe(d), put(d[1]), 0)                                                                \
    X(closed_pipe, make_pipe(d), close_once(&d[1]), 0)                                                       \
    X(pipe_settings, make_pipe(d), (toggle_flag(d[0], O_NONBLOCK), fcntl(d[0], F_SETPIPE_SZ, 4096)), 0)      \
    X(signal_owner, (make_pipe(d), fcntl(d[0], F_SETOWN, getpid()), fcntl(d[0], F_SETSIG, SIGURG)), (void)0, \
      0)                                                                                                     \
    X(full_socket, (make_sockets(d, SOCK_STREAM), filled(d[1])), take(d[0], 2), 0)                           \
    X(empty_socket, make_sockets(d, SOCK_STREAM), put(d[1]), 0)                                              \
    X(datagrams, (make_sockets(d, SOCK_DGRAM), filled(d[1])), (take(d[0], 2), put(d[1])), 0)                 \
    X(socket_shutdown, make_sockets(d, SOCK_STREAM), shutdown(d[1], SHUT_WR), 0)                             \
    X(socket_option, make_sockets(d, SOCK_STREAM),                                                           \
      setsockopt(d[0], SOL_SOCKET, SO_SNDBUF, &(int){8192}, sizeof(int)), 0)                                 \
    X(listener, listen_and_connect(d), close(accept(d[0], NULL, NULL)), 0)                                   \
    X(eventfd, d[0] = made(eventfd(5, EFD_SEMAPHORE)), take(d[0], 8), 0)                                     \
    X(epoll, make_epoll(d, EPOLLIN), watch(d[0], EPOLL_CTL_DEL, d[1], 0), 0)                                 \
    X(epoll_edge, make_epoll(d, EPOLLIN | EPOLLET), epoll_wait(d[0], &(struct epoll_event){0}, 1, 0), 0)     \
    X(swapped_epoll, d[0] = made(epoll_create1(0)), swap_for_eventfd(d[0]), 0)                               \
    X(expired_timerfd, d[0] = expired_timer(), take(d[0], 8), 0)                                             \
    X(timerfd, set_timer(d[0] = made(timerfd_create(CLOCK_MONOTONIC, 0)), 5), set_timer(d[0], 0), 0)         \
    X(signalfd, d[0] = signal_reader(-1, SIGRTMIN + 5), signal_reader(d[0], SIGRTMIN + 6), 0)                \
    X(inotify, make_watcher(d), take(d[0], 256), 0)                                                          \
    X(terminal, make_terminal(d), change_terminal(d[1]), 0)

#define DEFINE(name, setting_up, disturbance, sight) \
    static int name##_descriptors[2];                \
    static void set_up_##name(void)                  \
    {                                                \
        int *const d = name##_descriptors;           \
        (void)d, (void)(setting_up);                 \
    }                                                \
    static void disturb_##name(void)                 \
    {                                                \
        int *const d = name##_descriptors;           \
        (void)d, (void)(disturbance);                \
    }                                                \
    static long observe_##name(void)                 \
    {                                                \
        int *const d = name##_descriptors;           \
        return (void)d, (sight);                     \
    }
#define ENTRY(name, ...) {#name, set_up_##name, disturb_##name, observe_##name, NULL},

STATES(DEFINE)

const State descriptor_states[] = {STATES(ENTRY){0}};
