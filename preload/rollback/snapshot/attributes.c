#include "preload/rollback/snapshot/attributes.h"

#include "preload/base/files.h"
#include "preload/linux/process_info.h"

#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <unistd.h>

enum { TIMER_COUNT = 3 };

static const __itimer_which_t timer_kinds[TIMER_COUNT] = {ITIMER_REAL, ITIMER_VIRTUAL, ITIMER_PROF};

static struct {
    bool has_proc;
    uint64_t filters;
} at_start;

static struct {
    struct itimerval timers[TIMER_COUNT];
    int adopts_orphans;
    uint64_t size;
    uint64_t resident_size;
} saved;

static uint64_t count_filters(const ProcessStatus *status)
{
    /* Kernels before 5.9 give only the mode. */
    return process_status_number(status, "\nSeccomp:", 10) +
           process_status_number(status, "\nSeccomp_filters:", 10);
}

void attributes_note_start(const ProcessStatus *status)
{
    at_start.has_proc = status->text[0] != '\0';
    at_start.filters = count_filters(status);
}

bool attributes_have_own_filter(void)
{
    ProcessStatus status;
    return process_read_status(0, &status) && count_filters(&status) > at_start.filters;
}

uint64_t attributes_saved_size(void)
{
    return saved.size;
}

uint64_t attributes_saved_resident_size(void)
{
    return saved.resident_size;
}

/* The link for children is missing until a new PID namespace has its first process. */
static bool children_get_new_namespace(const char *kind)
{
    char path[64];
    char own[64] = "";
    char for_children[64] = "";
    snprintf(path, sizeof path, "/proc/self/ns/%s", kind);
    if (readlink(path, own, sizeof own - 1) < 0)
        return false;
    snprintf(path, sizeof path, "/proc/self/ns/%s_for_children", kind);
    return readlink(path, for_children, sizeof for_children - 1) < 0 || strcmp(own, for_children) != 0;
}

static const char *obstacle_in_proc(void)
{
    ProcessStatus status;
    char timers[8];
    if (!process_read_status(0, &status))
        return at_start.has_proc ? "the program can no longer see /proc" : NULL;
    saved.size = process_status_number(&status, "\nVmSize:", 10);
    saved.resident_size = process_status_number(&status, "\nRssAnon:", 10);
    if (count_filters(&status) > at_start.filters)
        return "the program has a seccomp filter of its own";
    if (process_status_number(&status, "\nVmLck:", 10) > 0)
        return "the program has locked memory";
    if (read_small_file("/proc/self/timers", timers, sizeof timers))
        return "the program has a timer from timer_create()";
    if (children_get_new_namespace("pid") || children_get_new_namespace("time"))
        return "the program's children go into a new namespace";
    return NULL;
}

static const char *obstacle(void)
{
    saved.size = saved.resident_size = 0;
    const char *found = obstacle_in_proc();
    if (found != NULL)
        return found;
    sigset_t pending;
    sigemptyset(&pending);
    sigpending(&pending);
    for (int signal = 1; signal < NSIG; signal++) {
        if (sigismember(&pending, signal) == 1)
            return "a signal is pending";
    }
    const int policy = sched_getscheduler(0);
    return policy > 0 && (policy & SCHED_RESET_ON_FORK) != 0 ? "the program's scheduling is not passed on"
                                                             : NULL;
}

static bool save(const Savepoint *point, Text *why_not)
{
    (void)point;
    const char *found = obstacle();
    if (found != NULL)
        return rollback_refuse(why_not, "%s", found);
    for (size_t i = 0; i < TIMER_COUNT; i++)
        getitimer(timer_kinds[i], &saved.timers[i]);
    saved.adopts_orphans = 0;
    prctl(PR_GET_CHILD_SUBREAPER, &saved.adopts_orphans, 0, 0, 0);
    return true;
}

static void resume(void)
{
    for (size_t i = 0; i < TIMER_COUNT; i++) {
        if (timerisset(&saved.timers[i].it_value))
            setitimer(timer_kinds[i], &saved.timers[i], NULL);
    }
    if (saved.adopts_orphans != 0)
        prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
}

const RollbackMethod attribute_rollback = {.save = save, .resume = resume};
