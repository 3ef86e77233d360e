#include "preload/rollback/input.h"

#include "preload/ipc/descriptor_passing.h"
#include "preload/rollback/socket_watch.h"

#include <fcntl.h>
#include <poll.h>
#include <stdalign.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

typedef enum Use { USE_NONE, USE_BEFORE_UNIT, USE_IN_UNIT } Use;

typedef struct Level {
    int unread;
    bool is_readable;
    bool has_ended;
} Level;

/* Bytes can arrive and be read between two looks at the level. The watches notice that. */
typedef struct Input {
    int descriptor;
    bool is_terminal;
    bool is_socket;
    Level level;
    int watch; /* -1 for none */
    SocketWatch socket;
    bool was_accessed;
    Use use;
    bool is_use_certain;
    bool is_closed;
} Input;

static Vector(Input) inputs;
static int closed_in_unit = -1;
static int watcher = -1;
static bool is_inside_program;

/* make's jobserver is a pipe of which both ends are handed on, and other jobs read it all the time. */
static bool is_input(const Inherited *entry, mode_t mode)
{
    if (S_ISCHR(mode))
        return isatty(entry->descriptor);
    return S_ISSOCK(mode) || (S_ISFIFO(mode) && (entry->descriptor == STDIN_FILENO ||
                                                 !inherited_file(entry->identity)->has_writer));
}

static bool repeats_standard_stream(const Inherited *entry)
{
    return entry->descriptor != STDIN_FILENO &&
           (inherited_is_output(entry->identity) ||
            file_identity_equal(entry->identity, inherited_identity(STDIN_FILENO)));
}

static Level read_level(int descriptor)
{
    struct pollfd events = {descriptor, POLLIN | POLLRDHUP, 0};
    poll(&events, 1, 0);
    Level level = {0, (events.revents & POLLIN) != 0, (events.revents & (POLLHUP | POLLRDHUP)) != 0};
    ioctl(descriptor, FIONREAD, &level.unread);
    return level;
}

static int watch_accesses(int descriptor)
{
    char path[DESCRIPTOR_PATH_SIZE];
    descriptor_path(0, descriptor, path);
    if (watcher < 0)
        watcher = descriptor_move_aside(inotify_init1(IN_NONBLOCK | IN_CLOEXEC));
    return inotify_add_watch(watcher, path, IN_ACCESS);
}

static void add_input(const Inherited *entry)
{
    const int descriptor = entry->descriptor;
    struct stat status;
    if (entry->access == O_WRONLY || repeats_standard_stream(entry) || fstat(descriptor, &status) != 0 ||
        !is_input(entry, status.st_mode))
        return;
    Input input = {.descriptor = descriptor,
                   .is_terminal = S_ISCHR(status.st_mode),
                   .is_socket = S_ISSOCK(status.st_mode),
                   .level = read_level(descriptor),
                   .watch = -1,
                   .socket = {-1, -1, -1}};
    if (input.level.has_ended && input.level.unread == 0)
        return;
    if (!is_inside_program && input.is_socket)
        input.socket = socket_watch_open(descriptor);
    if (!is_inside_program && !input.level.has_ended)
        input.watch = watch_accesses(descriptor);
    vector_add(&inputs, input);
}

void input_watch(bool inside_program)
{
    is_inside_program = inside_program;
    VECTOR_EACH (entry, inherited_list())
        add_input(entry);
}

void input_stop_watching(void)
{
    if (watcher >= 0)
        close(watcher);
    watcher = -1;
    VECTOR_EACH (input, &inputs)
        socket_watch_close(&input->socket);
    vector_release(&inputs);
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
    return inputs.count > 0;
}

static void collect_accesses(void)
{
    alignas(struct inotify_event) char events[64 * sizeof(struct inotify_event)];
    for (ssize_t length = 0; watcher >= 0 && (length = read(watcher, events, sizeof events)) > 0;) {
        for (const struct inotify_event *event = (const void *)events; (const char *)event < events + length;
             event++) {
            VECTOR_EACH (input, &inputs)
                input->was_accessed |= input->watch == event->wd;
        }
    }
}

/* Many drivers close stdin soon after the start. Inside the program, stdio shows whether it has been used. */
static bool may_have_asked_for(const Input *input)
{
    return !is_inside_program || (input->descriptor == STDIN_FILENO && __fbufsize(stdin) > 0);
}

static void notice_use(Input *input)
{
    const bool has_received = socket_watch_saw_data(&input->socket);
    const Level before = input->level;
    const Level now = input->level = read_level(input->descriptor);
    const bool was_read = input->was_accessed || now.unread < before.unread;
    input->was_accessed = false;
    /* A person can answer a retry too. But what waits already may be the rest of the last attempt's input. */
    if (input->is_terminal && !now.is_readable)
        return;
    /* With no watch, all that shows of input that came and was read is its end. */
    const bool is_watched = input->watch >= 0 && (!input->is_socket || input->socket.epoll >= 0);
    const bool has_ended = input->is_terminal ? !before.is_readable : now.has_ended && !before.has_ended;
    if (was_read || has_received || (!is_watched && has_ended && may_have_asked_for(input)))
        input->use = USE_IN_UNIT;
    input->is_use_certain |= was_read;
}

static void notice_reads(void)
{
    collect_accesses();
    VECTOR_EACH (input, &inputs) {
        if (!input->is_closed)
            notice_use(input);
    }
}

/* A new start finds /dev/null there, since main() will only close it again. */
static void close_pipe(Inherited *entry)
{
    notice_reads();
    VECTOR_EACH (input, &inputs) {
        if (input->descriptor == entry->descriptor) {
            socket_watch_close(&input->socket);
            input->is_closed = true;
        }
    }
    const int nothing = open("/dev/null", entry->access);
    if (nothing < 0)
        close(entry->descriptor);
    descriptor_replace(entry->descriptor, nothing);
    entry->is_pipe = false;
    closed_in_unit = entry->descriptor;
}

bool input_follow_closes(bool (*is_closed)(const void *context, const Inherited *entry), const void *context)
{
    bool are_any_left = false;
    VECTOR_EACH (entry, inherited_list()) {
        if (entry->is_pipe && is_closed(context, entry))
            close_pipe(entry);
        are_any_left |= entry->is_pipe;
    }
    return are_any_left;
}

static bool is_unread(Use since, Text *why_not)
{
    notice_reads();
    VECTOR_EACH (input, &inputs) {
        if (input->use < since)
            continue;
        if (input->descriptor == STDIN_FILENO)
            text_add(why_not, "stdin");
        else
            text_printf(why_not, "descriptor %d", input->descriptor);
        return rollback_refuse(why_not, " %s been read, and what it held cannot be read again (a file could)",
                               input->is_use_certain ? "has" : "may have");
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
    closed_in_unit = -1;
    notice_reads();
    VECTOR_EACH (input, &inputs)
        input->use = input->use == USE_IN_UNIT ? USE_BEFORE_UNIT : input->use;
    return true;
}

static bool restore(const Savepoint *point, Text *why_not)
{
    (void)point;
    if (closed_in_unit >= 0)
        return rollback_refuse(why_not, "descriptor %d was inherited, and its other end has seen it closed",
                               closed_in_unit);
    return is_unread(USE_IN_UNIT, why_not);
}

const RollbackMethod input_rollback = {.save = save, .restore = restore};
