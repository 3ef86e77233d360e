#include "preload/rollback/files/elders.h"

#include "preload/base/clock.h"
#include "preload/base/files.h"
#include "preload/linux/process_info.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { REMEMBERED_THREADS = 64, DEEPEST_ANCESTRY = 1024 };

typedef struct Answer {
    pid_t thread;
    bool is_elder;
} Answer;

static pid_t unit_process;
static Birth boundary;
static Answer answers[REMEMBERED_THREADS];

void elders_mark(pid_t program)
{
    unit_process = program;
    memset(answers, 0, sizeof answers);
    /* Its last field is the latest process ID. */
    char load[128];
    const char *latest = read_small_file("/proc/loadavg", load, sizeof load) ? strrchr(load, ' ') : NULL;
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    boundary.ticks = (uint64_t)((now.tv_sec * SECOND + now.tv_nsec) / (SECOND / sysconf(_SC_CLK_TCK)));
    boundary.id = latest != NULL ? (pid_t)strtol(latest, NULL, 10) + 1 : 0;
}

static bool descends_from_elder(pid_t thread)
{
    ProcessStatus status;
    if (!process_read_status(thread, &status))
        return false;
    ProcessInfo info = {.parent = (pid_t)process_status_number(&status, "\nTgid:", 10)};
    for (int i = 0; i < DEEPEST_ANCESTRY && info.parent != unit_process && info.parent != getpid(); i++) {
        if (!process_read(info.parent, &info))
            return false;
        if (birth_is_before(info.birth, boundary))
            return true;
    }
    return false;
}

bool elders_include(pid_t thread)
{
    if (thread == unit_process)
        return false;
    Answer *answer = &answers[thread % REMEMBERED_THREADS];
    if (answer->thread != thread)
        *answer = (Answer){thread, descends_from_elder(thread)};
    return answer->is_elder;
}
