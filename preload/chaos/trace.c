#include "preload/chaos/trace.h"

#include "preload/base/keep_errno.h"
#include "preload/base/key.h"
#include "preload/base/vector.h"

#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/uio.h>

enum { MOST_PLAIN_LINES = 4000 };

static char path[PATH_MAX];
static atomic_uint plain_lines;
static _Atomic uint64_t noted_kinds;
static atomic_long waiting_process;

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

static struct iovec part_of(const char *text)
{
    return (struct iovec){(void *)text, strlen(text)};
}

/* Straight to the kernel: libc's functions are traced, and are cancellation points. */
void trace_add_call(TraceKind kind, int number, const char *name, const char *value, const char *stack)
{
    if (!trace_is_on() || strchr(name, '\n') != NULL)
        return;
    KEEP_ERRNO;
    char head[32];
    snprintf(head, sizeof head, "%c\t%d\t", kind, number);
    const struct iovec tab = part_of(value[0] != '\0' || stack[0] != '\0' ? "\t" : "");
    const struct iovec parts[] = {part_of(head), part_of(name),  tab,          part_of(value),
                                  tab,           part_of(stack), part_of("\n")};
    const long file = syscall(SYS_openat, AT_FDCWD, path, O_WRONLY | O_APPEND | O_CLOEXEC);
    if (file >= 0) {
        syscall(SYS_writev, file, parts, COUNT_OF(parts));
        syscall(SYS_close, file);
    }
}

void trace_add(TraceKind kind, int number, const char *name)
{
    if (trace_is_on() && plain_lines < MOST_PLAIN_LINES) {
        plain_lines++;
        trace_add_call(kind, number, name, "", "");
    }
}

void trace_begin_step(const char *test, bool is_in_child)
{
    static Key current;
    if (!trace_is_on())
        return;
    waiting_process = is_in_child ? syscall(SYS_getpid) : 0;
    const char *name = test != NULL ? test : "";
    if (key_of(name) == current)
        return;
    current = key_of(name);
    noted_kinds = 0;
    trace_add_call(TRACE_TEST, 0, name, "", "");
}

void trace_note(TraceKind kind, const char *name)
{
    const uint64_t bit = UINT64_C(1) << kind % 64;
    if ((noted_kinds & bit) != 0 || (waiting_process != 0 && waiting_process == syscall(SYS_getpid)))
        return;
    noted_kinds |= bit;
    trace_add_call(kind, 0, name, "", "");
}
