#include "preload/rollback/files/listeners.h"

#include "preload/base/files.h"
#include "preload/events/console.h"
#include "preload/linux/process.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <unistd.h>

/* From Linux 6.6: the caller and the listener take turns on one processor, which is several times faster. */
#define SET_LISTENER_FLAGS SECCOMP_IOW(4, __u64)
enum { FLAG_SYNC_WAKE_UP = 1 };

bool listeners_add(Listeners *listeners, int listener)
{
    if (listeners->count == MOST_LISTENERS)
        return false;
    ioctl(listener, SET_LISTENER_FLAGS, FLAG_SYNC_WAKE_UP);
    listeners->items[listeners->count++] = (struct pollfd){listener, POLLIN, 0};
    return true;
}

static void answer(int listener, void (*record)(int listener, const struct seccomp_notif *notice))
{
    struct seccomp_notif notice = {0};
    if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &notice) != 0)
        return;
    if (record != NULL)
        record(listener, &notice);
    struct seccomp_notif_resp response = {.id = notice.id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE};
    ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &response);
}

bool listeners_serve(Listeners *listeners, const struct pollfd *polled,
                     void (*record)(int listener, const struct seccomp_notif *notice))
{
    bool has_answered = false;
    for (size_t i = listeners->count; i > 0; i--) {
        const struct pollfd source = polled[i - 1];
        if ((source.revents & POLLIN) != 0) {
            answer(source.fd, record);
            has_answered = true;
        } else if ((source.revents & (POLLHUP | POLLNVAL)) != 0) {
            close(source.fd);
            listeners->items[i - 1] = listeners->items[--listeners->count];
        }
    }
    return has_answered;
}

static void close_unless_listener(void *context, int folder, const char *name)
{
    const Listeners *listeners = context;
    const int descriptor = (int)strtol(name, NULL, 10);
    bool is_needed = descriptor == folder;
    for (size_t i = 0; i < listeners->count; i++)
        is_needed |= listeners->items[i].fd == descriptor;
    if (!is_needed)
        close(descriptor);
}

static void pass_calls(Listeners *listeners, int patience)
{
    if (poll(listeners->items, listeners->count, patience) > 0)
        listeners_serve(listeners, listeners->items, NULL);
}

static _Noreturn void pass_calls_to_the_end(Listeners *listeners)
{
    setsid();
    prctl(PR_SET_NAME, "librepeat-files", 0, 0, 0);
    (void)!chdir("/");
    /* Whoever reads the run's output waits until it is closed. */
    folder_each(AT_FDCWD, "/proc/self/fd", close_unless_listener, listeners);
    while (listeners->count > 0)
        pass_calls(listeners, -1);
    _exit(0);
}

void listeners_hand_over(Listeners *listeners)
{
    pass_calls(listeners, 0);
    if (listeners->count == 0)
        return;
    sigset_t all;
    sigset_t mask;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &mask);
    const pid_t successor = process_copy(0);
    if (successor == 0)
        pass_calls_to_the_end(listeners);
    if (successor < 0)
        console_warning("processes that outlive the run can no longer change files: fork: %s",
                        strerror(errno));
    sigprocmask(SIG_SETMASK, &mask, NULL);
}
