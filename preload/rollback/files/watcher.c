#include "preload/rollback/files/watcher.h"

#include "preload/base/clock.h"
#include "preload/base/status.h"
#include "preload/events/console.h"
#include "preload/linux/call_filter.h"
#include "preload/rollback/files/calls.h"
#include "preload/rollback/files/listeners.h"
#include "preload/rollback/files/outsiders.h"
#include "preload/rollback/files/permits.h"
#include "preload/rollback/files/shortcut.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdalign.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <unistd.h>

/* While files are being written, inotify is read this often, and does not wake the thread for each write. */
#define READING_INTERVAL (2 * MILLISECOND)

enum { LONGEST_OBSTACLE = 512, USUAL_DESCRIPTORS = 1000 };
enum { SOURCE_INBOX, SOURCE_CHANGES, SOURCE_TIMER, OTHER_SOURCES };

typedef struct Letter {
    char text[LONGEST_OBSTACLE];
    struct iovec part;
    alignas(struct cmsghdr) char enclosure[CMSG_SPACE(2 * sizeof(int))];
    struct msghdr header;
} Letter;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static Text obstacle;
/* Each new process of the program sends its listener here, or why it has none. */
static int inbox = -1;
static int outbox = -1;
static int changes = -1;
static int timer = -1;
static struct rlimit descriptor_limit;
static Listeners listeners;
static Board *board; /* until the first program has it; it would not outlast the exec() of a later one */

static _Noreturn void cannot_go_on(const char *call, int cause)
{
    console_error("REPEAT_ROLLBACK=files: the program's calls cannot be answered: %s: %s", call,
                  strerror(cause));
    _exit(STATUS_CANNOT_GO_ON);
}

static void letter_init(Letter *letter)
{
    *letter = (Letter){.part = {letter->text, sizeof letter->text},
                       .header = {.msg_iov = &letter->part,
                                  .msg_iovlen = 1,
                                  .msg_control = letter->enclosure,
                                  .msg_controllen = sizeof letter->enclosure}};
}

static bool send_letter(const char *text, const int *descriptors, size_t count)
{
    Letter letter;
    letter_init(&letter);
    strncpy(letter.text, text, sizeof letter.text - 1);
    struct cmsghdr *enclosure = (void *)letter.enclosure;
    *enclosure = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(count * sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(enclosure), descriptors, count * sizeof(int));
    letter.header.msg_controllen = count > 0 ? CMSG_SPACE(count * sizeof(int)) : 0;
    return sendmsg(outbox, &letter.header, MSG_NOSIGNAL) >= 0;
}

static void receive_letter(void)
{
    Letter letter;
    letter_init(&letter);
    if (recvmsg(inbox, &letter.header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) <= 0)
        return;
    if (letter.text[0] != '\0') {
        if (obstacle.length == 0)
            text_add(&obstacle, letter.text);
        return;
    }
    const struct cmsghdr *enclosure = CMSG_FIRSTHDR(&letter.header);
    int listener = -1;
    if (enclosure != NULL)
        memcpy(&listener, CMSG_DATA(enclosure), sizeof listener);
    if (listener < 0 || !listeners_add(&listeners, listener))
        cannot_go_on("recvmsg", EMFILE);
}

void watcher_prepare(void)
{
    getrlimit(RLIMIT_NOFILE, &descriptor_limit);
    board = permits_make_board();
    int ends[2] = {-1, -1};
    if (socketpair(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, ends) == 0 &&
        (inbox = descriptor_move_aside(ends[0])) >= 0 && (outbox = descriptor_move_aside(ends[1])) >= 0 &&
        (timer = descriptor_move_aside(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC))) >= 0 &&
        (changes = outsiders_start()) >= 0)
        return;
    text_printf(&obstacle, "%s; raise `ulimit -n` or fs.inotify.max_user_instances", strerror(errno));
}

void watcher_enrol(void)
{
    setrlimit(RLIMIT_NOFILE, &descriptor_limit);
    if (obstacle.length == 0) {
        Text error = {0};
        const int listener = call_filter_install(&error);
        if (!send_letter(text_string(&error), &listener, listener >= 0))
            cannot_go_on("sendmsg", errno);
        if (listener >= 0)
            close(listener);
        if (listener >= 0 && board != NULL)
            shortcut_install(board);
        text_release(&error);
    }
    const int own[] = {inbox, outbox, changes, timer};
    for (size_t i = 0; i < sizeof own / sizeof *own; i++) {
        if (own[i] >= 0)
            close(own[i]);
    }
    inbox = outbox = changes = timer = -1;
}

static void set_timer(Nanoseconds interval)
{
    timerfd_settime(timer, 0, &(struct itimerspec){clock_timespec(interval), clock_timespec(interval)}, NULL);
}

static void *watch(void *unused)
{
    (void)unused;
    struct pollfd sources[OTHER_SOURCES + MOST_LISTENERS] = {[SOURCE_INBOX] = {inbox, POLLIN, 0},
                                                             [SOURCE_CHANGES] = {changes, POLLIN, 0},
                                                             [SOURCE_TIMER] = {timer, POLLIN, 0}};
    for (bool is_busy = false;;) {
        const size_t count = listeners.count;
        memcpy(sources + OTHER_SOURCES, listeners.items, count * sizeof *sources);
        if (poll(sources, OTHER_SOURCES + count, -1) < 0)
            continue;
        pthread_mutex_lock(&lock);
        is_busy |= listeners_serve(&listeners, sources + OTHER_SOURCES, call_record);
        if (sources[SOURCE_INBOX].revents != 0)
            receive_letter();
        if (sources[SOURCE_CHANGES].revents != 0) {
            outsiders_catch_up();
            sources[SOURCE_CHANGES].fd = -1;
            set_timer(READING_INTERVAL);
        }
        uint64_t ticks = 0;
        if (sources[SOURCE_TIMER].revents != 0 && read(timer, &ticks, sizeof ticks) > 0) {
            if (!outsiders_catch_up() && !is_busy) {
                sources[SOURCE_CHANGES].fd = changes;
                set_timer(0);
            }
            is_busy = false;
        }
        pthread_mutex_unlock(&lock);
    }
    return NULL;
}

void watcher_start(void)
{
    board = NULL;
    if (obstacle.length > 0)
        return;
    /* Once there is a second thread, the kernel takes milliseconds to grow the table of descriptors. */
    const int highest = fcntl(inbox, F_DUPFD_CLOEXEC, USUAL_DESCRIPTORS);
    if (highest >= 0)
        close(highest);
    sigset_t all;
    sigset_t mask;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &mask);
    pthread_t thread;
    const int cause = pthread_create(&thread, NULL, watch, NULL);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    if (cause != 0)
        cannot_go_on("pthread_create", cause);
}

void watcher_pause(void)
{
    while (inbox >= 0 && poll(&(struct pollfd){inbox, POLLIN, 0}, 1, 0) > 0)
        clock_sleep(MILLISECOND / 20);
    pthread_mutex_lock(&lock);
}

void watcher_resume(void)
{
    pthread_mutex_unlock(&lock);
}

const char *watcher_obstacle(void)
{
    return obstacle.length > 0 ? text_string(&obstacle) : NULL;
}

void watcher_stop(void)
{
    static bool is_stopped;
    if (is_stopped || changes < 0)
        return;
    is_stopped = true;
    watcher_pause();
    listeners_hand_over(&listeners);
    /*
     * Closing inotify takes the kernel over 10 ms. In a letter that holds its own inbox, the descriptor is
     * closed by the kernel's garbage collector instead, and the run need not wait.
     */
    if (send_letter("", (const int[]){changes, inbox}, 2))
        close(changes);
}
