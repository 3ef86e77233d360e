#include "preload/chaos/load_processes.h"

#include "preload/base/clock.h"
#include "preload/base/files.h"
#include "preload/base/key.h"
#include "preload/linux/process.h"
#include "preload/linux/process_info.h"

#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define LONGEST_BURST (8 * MILLISECOND)
/* After this the processes rest most of the time, so that a long test still meets its time limit. */
#define FULL_LOAD_TIME (100 * MILLISECOND)

enum { MOST_PROCESSES = 32, MOST_PER_PROCESSOR = 2, LATER_REST = 4 };

static pid_t processes[MOST_PROCESSES];
static size_t process_count;

/* It shares the program's process group, yet must run none of its handlers. */
static void obey_only_stop_and_end(void)
{
    static const int obeyed[] = {SIGTSTP, SIGTERM};
    sigset_t blocked;
    sigfillset(&blocked);
    for (size_t i = 0; i < sizeof obeyed / sizeof obeyed[0]; i++) {
        sigaction(obeyed[i], &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
        sigdelset(&blocked, obeyed[i]);
    }
    sigprocmask(SIG_SETMASK, &blocked, NULL);
}

static void compete(pid_t parent, uint64_t random)
{
    const Nanoseconds began = clock_now();
    Nanoseconds rest = 0;
    while (getppid() == parent) {
        /* A process that wakes up preempts whatever runs on its processor, so it sleeps between bursts. */
        rest += MILLISECOND >> random_next(&random) % 5;
        const Nanoseconds due = clock_now() + rest;
        clock_sleep(rest);
        const Nanoseconds end = clock_now() + (LONGEST_BURST >> random_next(&random) % 6);
        while (clock_now() < end)
            continue;
        /* Its own wait for the processor counts too, so on a busy machine it gives way. */
        rest = end - began < FULL_LOAD_TIME ? 0 : (clock_now() - due) * LATER_REST;
    }
}

static _Noreturn void run_load_process(pid_t parent, size_t processor, int ready, uint64_t seed)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    prctl(PR_SET_NAME, LOAD_PROCESS_NAME);
    obey_only_stop_and_end();
    cpu_set_t only;
    CPU_ZERO(&only);
    CPU_SET(processor, &only);
    sched_setaffinity(0, sizeof only, &only);
    if (descriptors_close_all_but(ready) && close(ready) == 0)
        compete(parent, seed);
    _exit(0);
}

static void add_process(size_t processor, int ready, uint64_t seed)
{
    const pid_t parent = getpid();
    const pid_t child = (pid_t)syscall(SYS_clone, 0L, 0L, 0L, 0L, 0L);
    if (child == 0)
        run_load_process(parent, processor, ready, seed);
    if (child > 0)
        processes[process_count++] = child;
}

void load_processes_start(uint64_t seed)
{
    cpu_set_t allowed;
    int ready[2];
    if (sched_getaffinity(0, sizeof allowed, &allowed) != 0 || pipe2(ready, O_CLOEXEC) != 0)
        return;
    sigset_t mask;
    signal_block_all(&mask);
    const size_t rounds = 1 + random_next(&seed) % MOST_PER_PROCESSOR;
    /* Starts at our own processor, as there may be fewer load processes than processors. */
    const size_t first = (size_t)sched_getcpu();
    for (size_t i = 0; i < rounds * CPU_SETSIZE && process_count < MOST_PROCESSES; i++) {
        const size_t processor = (first + i) % CPU_SETSIZE;
        if (CPU_ISSET(processor, &allowed))
            add_process(processor, ready[1], random_next(&seed));
    }
    /* The pipe ends once every load process has let go of the program's descriptors. */
    close(ready[1]);
    char nothing = 0;
    while (read(ready[0], &nothing, 1) > 0)
        continue;
    close(ready[0]);
    sigprocmask(SIG_SETMASK, &mask, NULL);
}

void load_processes_describe(Text *text)
{
    text_printf(text, "%zu busy process%s", process_count, process_count == 1 ? "" : "es");
}

/* Also false if a test has reaped it with __WALL, after which its ID may be reused. */
static bool is_our_child(pid_t process)
{
    siginfo_t state;
    return waitid(P_PID, (id_t)process, &state, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0;
}

void load_processes_stop(void)
{
    size_t killed = 0;
    /* A test that gave up root can no longer kill them; they end with the process. */
    for (size_t i = 0; i < process_count; i++) {
        if (is_our_child(processes[i]) && kill(processes[i], SIGKILL) == 0)
            processes[killed++] = processes[i];
    }
    for (size_t i = 0; i < killed; i++)
        process_wait(processes[i], __WALL);
    process_count = 0;
}
