#include "probe.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>
#include <wchar.h>

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

/* The last part of the name, without the digits that differ from run to run. */
static const char *name_of(int descriptor)
{
    static char target[PATH_MAX];
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d", descriptor);
    const ssize_t length = readlink(path, target, sizeof target - 1);
    target[length > 0 ? length : 0] = '\0';
    char *name = strrchr(target, '/') != NULL ? strrchr(target, '/') + 1 : target;
    name[strcspn(name, "0123456789")] = '\0';
    return name;
}

/* What only the kernel's description shows: counters, watches, masks and locks. */
static void observe_details(int descriptor)
{
    static const char *const keys[] = {"eventfd-count", "sigmask", "ticks", "it_interval"};
    const char *details = read_text("/proc/self/fdinfo/%d", descriptor);
    for (size_t i = 0; i < sizeof keys / sizeof keys[0]; i++) {
        const Field value = field_of(details, keys[i]);
        if (value.length > 0)
            note("descriptor.%d.%s %.*s", descriptor, keys[i], value.length, value.text);
    }
    for (const char *line = details; (line = strchr(line, '\n')) != NULL;) {
        char first[32];
        char second[32];
        char range[32];
        line++;
        if (sscanf(line, "tfd: %31s events: %31s data: %31s", first, second, range) == 3)
            note("descriptor.%d.watch.%s %s %s", descriptor, first, second, range);
        if (sscanf(line, "inotify wd:%31s %*s %*s mask:%31s", first, second) == 2)
            note("descriptor.%d.watch.%s %s", descriptor, first, second);
        if (sscanf(line, "lock: %*s %31s %*s %31s %*s %*s %31[^\n]", first, second, range) == 3)
            note("descriptor.%d.lock.%s %s %s", descriptor, first, second, range);
    }
}

static void observe_socket(int descriptor)
{
    static const int options[] = {SO_TYPE, SO_ACCEPTCONN, SO_KEEPALIVE, SO_PASSCRED, SO_RCVBUF, SO_SNDBUF};
    for (size_t i = 0; i < sizeof options / sizeof options[0]; i++) {
        int value = -1;
        getsockopt(descriptor, SOL_SOCKET, options[i], &value, &(socklen_t){sizeof value});
        note("descriptor.%d.option.%d %d", descriptor, options[i], value);
    }
}

static void observe_terminal(int descriptor)
{
    struct termios modes;
    struct winsize size;
    if (tcgetattr(descriptor, &modes) == 0 && ioctl(descriptor, TIOCGWINSZ, &size) == 0)
        note("descriptor.%d.terminal %o %o %o %dx%d", descriptor, modes.c_iflag, modes.c_oflag, modes.c_lflag,
             size.ws_col, size.ws_row);
}

void observe_descriptor(int descriptor)
{
    struct stat status;
    const char *name = name_of(descriptor);
    if (fstat(descriptor, &status) != 0)
        return;
    note("descriptor.%d.name %s", descriptor, name);
    note("descriptor.%d.type %o", descriptor, status.st_mode & S_IFMT);
    note("descriptor.%d.flags %o", descriptor, (unsigned)fcntl(descriptor, F_GETFL));
    note("descriptor.%d.close_on_exec %d", descriptor, fcntl(descriptor, F_GETFD));
    /* How much of the output has been read is the reader's affair. */
    if (descriptor == STDOUT_FILENO || descriptor == STDERR_FILENO)
        return;

    const int owner = fcntl(descriptor, F_GETOWN);
    note("descriptor.%d.owner %s, signal %d", descriptor,
         owner == 0          ? "none"
         : owner == getpid() ? "self"
                             : "other",
         fcntl(descriptor, F_GETSIG));
    struct pollfd readiness = {descriptor, POLLIN | POLLOUT | POLLRDHUP, 0};
    poll(&readiness, 1, 0);
    note("descriptor.%d.ready %x", descriptor, (unsigned)readiness.revents);
    int waiting = 0;
    if (S_ISREG(status.st_mode)) {
        note("descriptor.%d.offset %ld", descriptor, (long)lseek(descriptor, 0, SEEK_CUR));
        note("descriptor.%d.size %ld", descriptor, (long)status.st_size);
        note("descriptor.%d.seals %d", descriptor, fcntl(descriptor, F_GET_SEALS));
    } else if (S_ISDIR(status.st_mode)) {
        note("descriptor.%d.offset %s", descriptor, lseek(descriptor, 0, SEEK_CUR) == 0 ? "start" : "later");
    } else if (ioctl(descriptor, FIONREAD, &waiting) == 0) {
        note("descriptor.%d.waiting %d", descriptor, waiting);
    }
    if (S_ISFIFO(status.st_mode))
        note("descriptor.%d.capacity %d", descriptor, fcntl(descriptor, F_GETPIPE_SZ));
    if (S_ISSOCK(status.st_mode))
        observe_socket(descriptor);
    if (S_ISCHR(status.st_mode))
        observe_terminal(descriptor);
    observe_details(descriptor);
}

static void observe_stream(const char *name, FILE *stream)
{
    note("stream.%s descriptor %d, by line %d, error %d, end %d, wide %d", name, fileno(stream),
         __flbf(stream) != 0, ferror(stream), feof(stream), fwide(stream, 0) > 0);
}

extern void srunner_create(void) __attribute__((weak));

/* The frameworks' own files get items of their own. Check's has a random name. */
static void observe_by_owner(int descriptor)
{
    const char *name = name_of(descriptor);
    const bool is_copy = starts_with(name, "memfd:librepeat") && !starts_with(name, "memfd:librepeat-files");
    if (srunner_create != NULL && descriptor > STDERR_FILENO && (is_copy || starts_with(name, "check_"))) {
        note("descriptor.%d.name results of Check", descriptor);
        note("check.results_in_memory %d", is_copy);
    } else if (starts_with(name, "CUnitAutomated")) {
        note("descriptor.%d.name report of CUnit", descriptor);
        note("cunit.report_length %ld", (long)lseek(descriptor, 0, SEEK_CUR));
    } else {
        observe_descriptor(descriptor);
    }
}

void observe_descriptors(void)
{
    each_number_in("/proc/self/fd", observe_by_owner);
    observe_stream("stdin", stdin);
    observe_stream("stdout", stdout);
    observe_stream("stderr", stderr);
}
