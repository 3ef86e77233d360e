#include "preload/rollback/input.h"

#include "preload/ipc/descriptor_passing.h"
#include "preload/rollback/inherited.h"

#include <fcntl.h>
#include <poll.h>
#include <stdalign.h>
#include <stdio.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MOST_INPUTS = 16 };

typedef enum Use { USE_NONE, USE_BEFORE_UNIT, USE_IN_UNIT } Use;

typedef struct Input {
    int descriptor;
    int watch; /* -1 for none */
    int unread;
    Use use;
} Input;

static Input inputs[MOST_INPUTS];
static size_t input_count;
static int watcher = -1;

typedef struct Pipe {
    FileIdentity identity;
    bool has_writer;
} Pipe;

static void find_writer(void *context, int descriptor)
{
    Pipe *pipe = context;
    pipe->has_writer |= (fcntl(descriptor, F_GETFL) & O_ACCMODE) != O_RDONLY &&
                        file_identity_equal(file_identity(descriptor), pipe->identity);
}

/* make's jobserver is a pipe of which both ends are handed on, and other jobs read it all the time. */
static bool is_input(int descriptor)
{
    struct stat status;
    if (fstat(descriptor, &status) != 0 || (fcntl(descriptor, F_GETFL) & O_ACCMODE) == O_WRONLY)
        return false;
    if (S_ISCHR(status.st_mode))
        return descriptor == STDIN_FILENO && isatty(descriptor);
    Pipe pipe = {{status.st_dev, status.st_ino}, false};
    if (S_ISFIFO(status.st_mode) && descriptor != STDIN_FILENO)
        descriptors_each(find_writer, &pipe);
    return (S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode)) && !pipe.has_writer &&
           (descriptor == STDIN_FILENO || !inherited_is_output(pipe.identity));
}

static int count_unread(int descriptor)
{
    int unread = 0;
    ioctl(descriptor, FIONREAD, &unread);
    return unread;
}

static void add_input(void *may_open, int descriptor)
{
    if (input_count == MOST_INPUTS || inherited_identity(descriptor).inode == 0 || !is_input(descriptor))
        return;
    struct pollfd events = {descriptor, POLLRDHUP, 0};
    poll(&events, 1, 0);
    const bool has_ended = (events.revents & (POLLHUP | POLLRDHUP)) != 0;
    Input input = {descriptor, -1, count_unread(descriptor), USE_NONE};
    /* While more can come, bytes may arrive and be read between two counts. */
    if (!has_ended && *(const bool *)may_open && !isatty(descriptor)) {
        char path[64];
        snprintf(path, sizeof path, "/proc/self/fd/%d", descriptor);
        if (watcher < 0)
            watcher = descriptor_move_aside(inotify_init1(IN_NONBLOCK | IN_CLOEXEC));
        input.watch = inotify_add_watch(watcher, path, IN_ACCESS);
    }
    if (!has_ended || input.unread > 0)
        inputs[input_count++] = input;
}

void input_watch(bool may_open)
{
    descriptors_each(add_input, &may_open);
}

void input_stop_watching(void)
{
    if (watcher >= 0)
        close(watcher);
    watcher = -1;
    input_count = 0;
}

/*
 * The last close of an inotify descriptor waits several milliseconds for the kernel. So it is sent into a
 * socket together with that socket itself, where the kernel collects both in its own time.
 */
void input_end_watch(void)
{
    int ends[2];
    if (watcher < 0 || socketpair(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, ends) != 0)
        return;
    const int sent[] = {ends[1], watcher};
    descriptors_send(ends[0], NULL, sent, sizeof sent / sizeof sent[0]);
    input_stop_watching();
    close(ends[1]);
    close(ends[0]);
}

bool input_may_be_read(void)
{
    return input_count > 0;
}

/* A person can answer a retry too, unless the end of the input has been typed already. */
static bool can_be_typed_again(int descriptor, int unread)
{
    return isatty(descriptor) && (unread > 0 || poll(&(struct pollfd){descriptor, POLLIN, 0}, 1, 0) == 0);
}

static void notice_reads(void)
{
    alignas(struct inotify_event) char events[64 * sizeof(struct inotify_event)];
    for (ssize_t length = 0; watcher >= 0 && (length = read(watcher, events, sizeof events)) > 0;) {
        for (const struct inotify_event *event = (const void *)events; (const char *)event < events + length;
             event++) {
            for (Input *input = inputs; input < inputs + input_count; input++)
                input->use = input->watch == event->wd ? USE_IN_UNIT : input->use;
        }
    }
    for (Input *input = inputs; input < inputs + input_count; input++) {
        const int unread = count_unread(input->descriptor);
        if (unread < input->unread && !can_be_typed_again(input->descriptor, unread))
            input->use = USE_IN_UNIT;
        input->unread = unread;
    }
}

static bool is_unread(Use since, Text *why_not)
{
    notice_reads();
    for (const Input *input = inputs; input < inputs + input_count; input++) {
        if (input->use < since)
            continue;
        if (input->descriptor == STDIN_FILENO)
            text_add(why_not, "stdin");
        else
            text_printf(why_not, "descriptor %d", input->descriptor);
        return rollback_refuse(why_not,
                               " has been read, and what it held cannot be read again (a file could)");
    }
    return true;
}

bool input_is_as_at_start(Text *why_not)
{
    return is_unread(USE_BEFORE_UNIT, why_not);
}

static bool save(const Savepoint *point, Text *why_not)
{
    (void)point;
    (void)why_not;
    notice_reads();
    for (Input *input = inputs; input < inputs + input_count; input++)
        input->use = input->use == USE_IN_UNIT ? USE_BEFORE_UNIT : input->use;
    return true;
}

static bool restore(const Savepoint *point, Text *why_not)
{
    (void)point;
    return is_unread(USE_IN_UNIT, why_not);
}

const RollbackMethod input_rollback = {.save = save, .restore = restore};
