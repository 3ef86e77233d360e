#include "preload/linux/thread_waits.h"

#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/base/vector.h"
#include "preload/linux/process_info.h"
#include "preload/linux/stack_sample.h"

#include <linux/futex.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    MOST_PROCESSES = 64,
    MOST_POLLED = 16,
    TARGET_SIZE = 64,
    ARGUMENTS = 6,
    LOCK_PI_WITH_CLOCK = 13,
    FIRST_REAL_TIME_SIGNAL = 32
};

typedef struct Reading {
    const WaitQuestion *question;
    pid_t processes[MOST_PROCESSES];
    size_t count;
    pid_t process; /* that is being read */
    Waits waits;
} Reading;

static bool read_memory(const Reading *reading, uint64_t address, void *bytes, size_t size)
{
    const struct iovec here = {bytes, size};
    const struct iovec there = {(void *)(uintptr_t)address, size};
    return process_vm_readv(reading->process, &here, 1, &there, 1, 0) == (ssize_t)size;
}

/* Of a struct timespec or timeval. 0 if it cannot be read. */
static Nanoseconds duration_at(const Reading *reading, uint64_t address, Nanoseconds fraction)
{
    long parts[2] = {0};
    if (address == 0)
        return NO_TIME_LIMIT;
    if (!read_memory(reading, address, parts, sizeof parts) || parts[0] < 0 || parts[1] < 0 ||
        parts[1] > SECOND)
        return 0;
    return (parts[0] < INT32_MAX * INT64_C(2) ? parts[0] : INT32_MAX * INT64_C(2)) * SECOND +
           parts[1] * fraction;
}

static Nanoseconds time_until(const Reading *reading, uint64_t address, bool is_of_wall_clock)
{
    const Nanoseconds end = duration_at(reading, address, 1);
    return end == NO_TIME_LIMIT ? end : end - (is_of_wall_clock ? clock_wall() : clock_now());
}

static Nanoseconds milliseconds_of(uint64_t argument)
{
    return (int)argument < 0 ? NO_TIME_LIMIT : (int)argument * MILLISECOND;
}

static Nanoseconds futex_limit(const Reading *reading, const uint64_t *arguments)
{
    const int operation = (int)arguments[1] & FUTEX_CMD_MASK;
    if (arguments[0] - reading->question->ignored_start < reading->question->ignored_size)
        return NO_TIME_LIMIT;
    if (operation == FUTEX_WAIT)
        return duration_at(reading, arguments[3], 1);
    if (operation == FUTEX_WAIT_BITSET || operation == FUTEX_LOCK_PI || operation == LOCK_PI_WITH_CLOCK)
        return time_until(reading, arguments[3],
                          operation == FUTEX_LOCK_PI || (arguments[1] & FUTEX_CLOCK_REALTIME) != 0);
    return 0;
}

/* The whole length of a wait stands in for what is left of it. 0 for a call that waits for no other thread.
 */
static Nanoseconds limit_of(const Reading *reading, long call, const uint64_t *arguments)
{
    switch (call) {
    case SYS_futex:
        return futex_limit(reading, arguments);
    case SYS_nanosleep:
        return duration_at(reading, arguments[0], 1);
    case SYS_clock_nanosleep:
        return (arguments[1] & TIMER_ABSTIME) != 0
                   ? time_until(reading, arguments[2], arguments[0] == CLOCK_REALTIME)
                   : duration_at(reading, arguments[2], 1);
    case SYS_ppoll:
    case SYS_rt_sigtimedwait:
        return duration_at(reading, arguments[2], 1);
    case SYS_pselect6:
        return duration_at(reading, arguments[4], 1);
#ifdef __x86_64__
    case SYS_epoll_wait:
#endif
    case SYS_epoll_pwait:
        return milliseconds_of(arguments[3]);
#ifdef __x86_64__
    case SYS_poll:
        return milliseconds_of(arguments[2]);
    case SYS_select:
        return duration_at(reading, arguments[4], 1000);
    case SYS_pause:
    case SYS_accept:
#endif
    case SYS_accept4:
    case SYS_read:
    case SYS_readv:
    case SYS_recvfrom:
    case SYS_recvmsg:
    case SYS_wait4:
    case SYS_waitid:
    case SYS_rt_sigsuspend:
    case SYS_flock:
        return NO_TIME_LIMIT;
    default:
        return 0;
    }
}

static bool is_private_memory(const Reading *reading, uint64_t address)
{
    Text maps = {0};
    process_add_file(&maps, reading->process, "maps");
    bool is_private = false;
    Mapping mapping;
    for (const char *line = text_string(&maps), *next = line; maps_next(&next, &mapping); line = next) {
        if (mapping.start <= address && address < mapping.end)
            is_private = strchr(line, ' ')[strlen("rwxp")] == 'p';
    }
    text_release(&maps);
    return is_private;
}

static bool read_target(const Reading *reading, int descriptor, char target[static TARGET_SIZE])
{
    char entry[32];
    snprintf(entry, sizeof entry, "fd/%d", descriptor);
    return process_read_link(reading->process, entry, target, TARGET_SIZE);
}

typedef struct PipeSearch {
    const Reading *reading;
    const char *target;
    size_t ends;
} PipeSearch;

static void count_pipe_end(void *context, int descriptor)
{
    PipeSearch *search = context;
    char target[TARGET_SIZE];
    char path[64];
    struct stat link;
    snprintf(path, sizeof path, "/proc/%d/fd/%d", (int)search->reading->process, descriptor);
    /* The link has the rights with which the descriptor was opened. */
    search->ends += read_target(search->reading, descriptor, target) && strcmp(target, search->target) == 0 &&
                    lstat(path, &link) == 0 && (link.st_mode & S_IWUSR) != 0;
}

static bool has_own_peer(const Reading *reading, int descriptor)
{
    const int handle = (int)syscall(SYS_pidfd_open, reading->process, 0);
    const int copy = handle >= 0 ? (int)syscall(SYS_pidfd_getfd, handle, descriptor, 0) : -1;
    struct ucred peer = {0};
    struct sockaddr address = {0};
    const bool is_own = copy >= 0 && getpeername(copy, &address, &(socklen_t){sizeof address}) == 0 &&
                        getsockopt(copy, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) == 0 &&
                        peer.pid == reading->process;
    if (copy >= 0)
        close(copy);
    if (handle >= 0)
        close(handle);
    return is_own;
}

/* An event loop is woken through a counter, a pipe or a pair of sockets whose other end its own process has.
 */
static bool is_for_wakeups(const Reading *reading, int descriptor)
{
    char target[TARGET_SIZE];
    if (!read_target(reading, descriptor, target))
        return false;
    PipeSearch search = {reading, target, 0};
    if (plain_after(target, "pipe:") != NULL)
        return process_each_descriptor(reading->process, count_pipe_end, &search) && search.ends > 0;
    return plain_after(target, "socket:") != NULL ? has_own_peer(reading, descriptor)
                                                  : strcmp(target, "anon_inode:[eventfd]") == 0;
}

static bool polls_only_for_wakeups(const Reading *reading, const uint64_t *arguments)
{
    struct pollfd polled[MOST_POLLED];
    bool is_so = arguments[1] > 0 && arguments[1] <= MOST_POLLED &&
                 read_memory(reading, arguments[0], polled, (size_t)arguments[1] * sizeof *polled);
    for (size_t i = 0; is_so && i < arguments[1]; i++)
        is_so = is_for_wakeups(reading, polled[i].fd);
    return is_so;
}

static bool watches_only_for_wakeups(const Reading *reading, int poller)
{
    char entry[32];
    Text list = {0};
    snprintf(entry, sizeof entry, "fdinfo/%d", poller);
    process_add_file(&list, reading->process, entry);
    const char *next = strstr(text_string(&list), "\ntfd:");
    bool is_so = next != NULL;
    for (; is_so && next != NULL; next = strstr(next + 1, "\ntfd:"))
        is_so = is_for_wakeups(reading, (int)strtol(next + strlen("\ntfd:"), NULL, 10));
    text_release(&list);
    return is_so;
}

static bool waits_for_a_relative(const Reading *reading, long call, const uint64_t *arguments)
{
    switch (call) {
    case SYS_futex:
        return (arguments[1] & FUTEX_PRIVATE_FLAG) != 0 || is_private_memory(reading, arguments[0]);
#ifdef __x86_64__
    case SYS_poll:
#endif
    case SYS_ppoll:
        return polls_only_for_wakeups(reading, arguments);
#ifdef __x86_64__
    case SYS_epoll_wait:
#endif
    case SYS_epoll_pwait:
        return watches_only_for_wakeups(reading, (int)arguments[0]);
    default:
        return call == SYS_wait4 || call == SYS_waitid;
    }
}

/* A stopped thread still shows the call that it was in. */
static bool is_asleep(pid_t thread)
{
    ProcessStatus status;
    return process_read_status(thread, &status) && strstr(status.text, "\nState:\tS") != NULL;
}

static void add_child(void *context, pid_t child)
{
    Reading *reading = context;
    ProcessInfo info;
    if (process_read(child, &info) && (info.is_dead || strcmp(info.name, LOAD_PROCESS_NAME) == 0))
        return;
    if (reading->count == MOST_PROCESSES)
        reading->waits.all_wait = false;
    else
        reading->processes[reading->count++] = child;
}

static void read_thread(void *context, pid_t thread)
{
    Reading *reading = context;
    Waits *waits = &reading->waits;
    if (thread == reading->question->asking_thread) {
        thread_each_child(thread, add_child, reading);
        return;
    }
    char path[64];
    char line[256];
    snprintf(path, sizeof path, "/proc/%d/task/%d/syscall", (int)reading->process, (int)thread);
    if (!waits->all_wait || !read_small_file(path, line, sizeof line)) {
        waits->all_wait = false;
        return;
    }
    char *rest = line;
    const long call = strtol(line, &rest, 10);
    const bool is_in_a_call = rest != line && call >= 0;
    uint64_t arguments[ARGUMENTS];
    for (size_t i = 0; i < ARGUMENTS; i++)
        arguments[i] = strtoull(rest, &rest, 16);
    /* The first thread stays listed after its end, without a stack. */
    if (call < 0 && arguments[0] == 0)
        return;
    const Nanoseconds limit = is_in_a_call ? limit_of(reading, call, arguments) : 0;
    waits->all_wait = limit > 0;
    waits->shortest = limit < waits->shortest ? limit : waits->shortest;
    waits->threads++;
    waits->are_deadlocked = waits->are_deadlocked && limit == NO_TIME_LIMIT &&
                            waits_for_a_relative(reading, call, arguments) && is_asleep(thread);
    if (waits->all_wait)
        thread_each_child(thread, add_child, reading);
}

/* A handler can end a wait. These come only from a fault, from a child, or from whoever ends the run. */
static bool may_get_a_signal(const Reading *reading)
{
    static const int harmless[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP, SIGSYS, SIGPIPE,
                                   SIGCHLD, SIGTERM, SIGINT, SIGHUP, SIGQUIT,
                                   /* libc's own */
                                   FIRST_REAL_TIME_SIGNAL, FIRST_REAL_TIME_SIGNAL + 1};
    ProcessStatus status;
    if (!process_read_status(reading->process, &status))
        return true;
    uint64_t caught = process_status_number(&status, "\nSigCgt:", 16);
    for (size_t i = 0; i < COUNT_OF(harmless); i++)
        caught &= ~(UINT64_C(1) << (harmless[i] - 1));
    if (reading->question->is_without_alarm)
        caught &= ~(UINT64_C(1) << (SIGALRM - 1));
    Text timers = {0};
    process_add_file(&timers, reading->process, "timers");
    const bool has_timers = timers.length > 0;
    text_release(&timers);
    return caught != 0 || has_timers;
}

/* The kernel can end a wait when it has done such work. */
static bool has_asynchronous_io(const Reading *reading)
{
    Text maps = {0};
    const bool has_it = !process_add_file(&maps, reading->process, "maps") ||
                        strstr(text_string(&maps), "[io_uring]") != NULL ||
                        strstr(text_string(&maps), "[aio]") != NULL;
    text_release(&maps);
    return has_it;
}

static Nanoseconds cpu_time_of(pid_t process)
{
    clockid_t clock = 0;
    struct timespec used = {0};
    if (clock_getcpuclockid(process, &clock) == 0)
        syscall(SYS_clock_gettime, clock, &used);
    return used.tv_sec * SECOND + used.tv_nsec;
}

Waits thread_waits_read(const WaitQuestion *question)
{
    Reading reading = {.question = question,
                       .processes = {question->process},
                       .count = 1,
                       .waits = {.all_wait = proc_has_our_numbers(),
                                 .shortest = NO_TIME_LIMIT,
                                 .are_deadlocked = question->asks_for_deadlock}};
    Waits *waits = &reading.waits;
    for (size_t i = 0; i < reading.count && waits->all_wait; i++) {
        reading.process = reading.processes[i];
        waits->cpu_time += cpu_time_of(reading.process);
        if (!process_each_thread(reading.process, read_thread, &reading))
            waits->all_wait = false;
        waits->are_deadlocked = waits->are_deadlocked && waits->all_wait && !may_get_a_signal(&reading) &&
                                !has_asynchronous_io(&reading);
    }
    if (question->asking_thread != 0)
        return *waits;
    /* A thread that was read later may have woken one that was read earlier. */
    Nanoseconds afterwards = 0;
    for (size_t i = 0; i < reading.count && waits->all_wait; i++)
        afterwards += cpu_time_of(reading.processes[i]);
    waits->all_wait = waits->all_wait && afterwards == waits->cpu_time && waits->threads > 0;
    /* A child that is meant to hang may have set an alarm to end itself. */
    waits->are_deadlocked &= waits->all_wait && (reading.count == 1 || question->is_without_alarm);
    return *waits;
}
