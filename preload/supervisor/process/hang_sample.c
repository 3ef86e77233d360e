#include "preload/supervisor/process/hang_sample.h"

#include "preload/base/arena.h"
#include "preload/base/files.h"
#include "preload/linux/process.h"
#include "preload/linux/stack_sample.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <unistd.h>

enum { MOST_THREADS = 256 };

#define PATIENCE (2 * SECOND)

typedef struct Sampling {
    pid_t threads[MOST_THREADS];
    size_t count;
    const char *obstacle;
} Sampling;

/* False until the thread has stopped. */
static bool read_registers(pid_t id, ThreadSample *thread)
{
#if defined(__x86_64__) || defined(__aarch64__)
    struct user_regs_struct all;
    struct iovec place = {&all, sizeof all};
    if (ptrace(PTRACE_GETREGSET, id, (void *)NT_PRSTATUS, &place) != 0)
        return false;
#endif
#if defined(__x86_64__)
    *thread = (ThreadSample){.registers = {all.rax, all.rdx, all.rcx, all.rbx, all.rsi, all.rdi, all.rbp,
                                           all.rsp, all.r8, all.r9, all.r10, all.r11, all.r12, all.r13,
                                           all.r14, all.r15, all.rip}};
#elif defined(__aarch64__)
    memcpy(thread->registers, &all, sizeof thread->registers);
#else
    (void)id, (void)thread;
#endif
    return true;
}

/* One in an uninterruptible sleep would not stop, and then could not be let go. */
static bool can_stop(int folder, const char *name)
{
    char path[64];
    char line[256] = "";
    snprintf(path, sizeof path, "%.16s/stat", name);
    const int descriptor = openat(folder, path, O_RDONLY | O_CLOEXEC);
    const bool is_read = descriptor >= 0 && read(descriptor, line, sizeof line - 1) > 0;
    if (descriptor >= 0)
        close(descriptor);
    const char *state = is_read ? strrchr(line, ')') : NULL;
    return state != NULL && state[1] == ' ' && strchr("DZX", state[2]) == NULL;
}

static void stop_thread(void *context, int folder, const char *name)
{
    Sampling *sampling = context;
    const pid_t id = (pid_t)strtol(name, NULL, 10);
    if (sampling->count == MOST_THREADS || !can_stop(folder, name))
        return;
    if (ptrace(PTRACE_SEIZE, id, NULL, NULL) == 0) {
        ptrace(PTRACE_INTERRUPT, id, NULL, NULL);
        sampling->threads[sampling->count++] = id;
    } else if (errno != ESRCH) {
        sampling->obstacle =
            "ptrace is not allowed here; kernel.yama.ptrace_scope above 1, a seccomp profile "
            "or a debugger that traces the test can forbid it";
    }
}

/* Being stopped makes a few calls fail with EINTR, such as epoll_wait(). The kernel is to make them again. */
static void resume_wait(pid_t id)
{
#if defined(__x86_64__)
    enum { ERESTARTNOHAND = 514 };
    struct user_regs_struct all;
    if (ptrace(PTRACE_GETREGS, id, NULL, &all) != 0 || (long)all.orig_rax < 0 || (long)all.rax != -EINTR)
        return;
    /* The wait would start over. An event loop handles EINTR, and its timers then stay on time. */
    if ((all.orig_rax == SYS_epoll_wait || all.orig_rax == SYS_epoll_pwait) && (int)all.r10 >= 0)
        return;
    all.rax = (unsigned long)-ERESTARTNOHAND;
    ptrace(PTRACE_SETREGS, id, NULL, &all);
#else
    (void)id;
#endif
}

/* A thread that stopped for a signal is let go with that signal. */
static void let_go(pid_t id)
{
    siginfo_t stop;
    const bool has_signal =
        ptrace(PTRACE_GETSIGINFO, id, NULL, &stop) == 0 && stop.si_code >> 8 != PTRACE_EVENT_STOP;
    if (!has_signal)
        resume_wait(id);
    ptrace(PTRACE_DETACH, id, NULL, (void *)(intptr_t)(has_signal ? stop.si_signo : 0));
}

static bool add_thread(Text *sample, pid_t id, Nanoseconds until, char *scratch)
{
    ThreadSample thread = {0};
    while (!read_registers(id, &thread)) {
        if (clock_now() > until)
            return false;
        clock_sleep(MILLISECOND / 10);
    }
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/maps", (int)id);
    if (sample->length == 0)
        text_add_bytes(sample, scratch, maps_read(path, scratch, LARGEST_STACK_SAMPLE));
    if (sample->length == 0)
        return false;
    thread_sample_find_stack(&thread, text_string(sample), LARGEST_STACK_SAMPLE);
    const struct iovec here = {scratch, (size_t)thread.stack_size};
    const struct iovec there = {(void *)(uintptr_t)thread.stack_start, (size_t)thread.stack_size};
    const ssize_t size = process_vm_readv(id, &here, 1, &there, 1, 0);
    thread.stack_size = size > 0 ? (uint64_t)size : 0;
    text_add_bytes(sample, (const char *)&thread, sizeof thread);
    text_add_bytes(sample, scratch, (size_t)thread.stack_size);
    return true;
}

const char *hang_sample_take(pid_t process, Text *sample)
{
    text_truncate(sample, 0);
    if (!STACKS_CAN_BE_SAMPLED)
        return "stacks are read on x86-64 and AArch64 only";
    if (process_is_under_valgrind())
        return "under valgrind, only valgrind's own stack can be read";
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task", (int)process);
    Sampling sampling = {.obstacle = "the process could not be stopped; it may be waiting for a device"};
    folder_each(AT_FDCWD, path, stop_thread, &sampling);

    char *scratch = pages_map(LARGEST_STACK_SAMPLE);
    const Nanoseconds until = clock_now() + PATIENCE;
    bool has_thread = false;
    for (size_t i = 0; i < sampling.count; i++)
        has_thread |= add_thread(sample, sampling.threads[i], until, scratch);
    for (size_t i = 0; i < sampling.count; i++)
        let_go(sampling.threads[i]);
    pages_unmap(scratch, LARGEST_STACK_SAMPLE);
    return has_thread ? NULL : sampling.obstacle;
}
