#include "preload/chaos/trace.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum { MOST_LINES = 4000 };

static char path[PATH_MAX];
static atomic_uint lines;

bool trace_start(void)
{
    const char *wanted = getenv(VARIABLE_TRACE);
    if (wanted != NULL)
        snprintf(path, sizeof path, "%s", wanted);
    return trace_is_on();
}

bool trace_is_on(void)
{
    return path[0] != '\0';
}

/* Straight to the kernel: libc's functions are traced, and are cancellation points. */
void trace_add(TraceKind kind, int number, const char *name)
{
    if (!trace_is_on() || lines >= MOST_LINES || strchr(name, '\n') != NULL)
        return;
    lines++;
    const int saved_errno = errno;
    char head[32];
    char end = '\n';
    const struct iovec parts[] = {{head, (size_t)snprintf(head, sizeof head, "%c\t%d\t", kind, number)},
                                  {(void *)name, strlen(name)},
                                  {&end, 1}};
    const long file = syscall(SYS_openat, AT_FDCWD, path, O_WRONLY | O_APPEND | O_CLOEXEC);
    if (file >= 0) {
        syscall(SYS_writev, file, parts, sizeof parts / sizeof parts[0]);
        syscall(SYS_close, file);
    }
    errno = saved_errno;
}
