#include "preload/rollback/snapshot/cpu_clocks.h"

#include "preload/base/vector.h"
#include "preload/hooking/hooks.h"

#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/times.h>
#include <time.h>
#include <unistd.h>

/* A limit on CPU time counts in the kernel, where a copy gets back what the program had used. */
enum { NEGLIGIBLE_SHARE_OF_LIMIT = 100 };
/* The ID of the clock of a given process or thread holds these below the inverted number. */
enum { CLOCK_KIND_BITS = 3, CLOCK_OF_THREAD = 4 };

typedef struct Used {
    Nanoseconds process;
    Nanoseconds thread;
    struct rusage self;
    struct rusage children;
} Used;

static Used saved;
static Used added;
static pid_t copy; /* its children count from zero, as always */
static bool is_hooked;

static int (*original_clock_gettime)(clockid_t clock, struct timespec *time);
static clock_t (*original_clock)(void);
static int (*original_getrusage)(__rusage_who_t who, struct rusage *usage);
static clock_t (*original_times)(struct tms *used);

static bool is_the_copy(void)
{
    return getpid() == copy;
}

static Nanoseconds added_to(clockid_t clock)
{
    const bool is_cpu_clock =
        clock < 0 || clock == CLOCK_PROCESS_CPUTIME_ID || clock == CLOCK_THREAD_CPUTIME_ID;
    if (!is_cpu_clock || !is_the_copy())
        return 0;
    const bool is_of_thread = clock < 0 ? (clock & CLOCK_OF_THREAD) != 0 : clock == CLOCK_THREAD_CPUTIME_ID;
    pid_t owner = clock < 0 ? ~clock >> CLOCK_KIND_BITS : 0;
    if (owner == 0)
        owner = is_of_thread ? gettid() : copy;
    return owner != copy ? 0 : is_of_thread ? added.thread : added.process;
}

static int on_clock_gettime(clockid_t clock, struct timespec *time)
{
    const int result = original_clock_gettime(clock, time);
    const Nanoseconds more = result == 0 ? added_to(clock) : 0;
    if (more != 0) {
        const Nanoseconds sum = time->tv_sec * SECOND + time->tv_nsec + more;
        time->tv_sec = (time_t)(sum / SECOND);
        time->tv_nsec = (long)(sum % SECOND);
    }
    return result;
}

static clock_t on_clock(void)
{
    return original_clock() + (clock_t)(added_to(CLOCK_PROCESS_CPUTIME_ID) / (SECOND / CLOCKS_PER_SEC));
}

static void add_usage(struct rusage *usage, const struct rusage *more)
{
    timeradd(&usage->ru_utime, &more->ru_utime, &usage->ru_utime);
    timeradd(&usage->ru_stime, &more->ru_stime, &usage->ru_stime);
    usage->ru_maxrss = usage->ru_maxrss > more->ru_maxrss ? usage->ru_maxrss : more->ru_maxrss;
    usage->ru_minflt += more->ru_minflt;
    usage->ru_majflt += more->ru_majflt;
    usage->ru_inblock += more->ru_inblock;
    usage->ru_oublock += more->ru_oublock;
    usage->ru_nvcsw += more->ru_nvcsw;
    usage->ru_nivcsw += more->ru_nivcsw;
}

static int on_getrusage(__rusage_who_t who, struct rusage *usage)
{
    const int result = original_getrusage(who, usage);
    if (result == 0 && is_the_copy() && (who != RUSAGE_THREAD || gettid() == copy))
        add_usage(usage, who == RUSAGE_CHILDREN ? &added.children : &added.self);
    return result;
}

static clock_t ticks_in(struct timeval time)
{
    const long in_a_second = sysconf(_SC_CLK_TCK);
    return (clock_t)(time.tv_sec * in_a_second + time.tv_usec * in_a_second / 1000000);
}

static clock_t on_times(struct tms *used)
{
    const clock_t result = original_times(used);
    if (used != NULL && is_the_copy()) {
        used->tms_utime += ticks_in(added.self.ru_utime);
        used->tms_stime += ticks_in(added.self.ru_stime);
        used->tms_cutime += ticks_in(added.children.ru_utime);
        used->tms_cstime += ticks_in(added.children.ru_stime);
    }
    return result;
}

/* Past the hooks, and in the kernel's own layout, which has no 64-bit time on 32-bit machines. */
static Nanoseconds read_clock(clockid_t clock)
{
    long time[2] = {0};
    syscall(SYS_clock_gettime, clock, time);
    return time[0] * SECOND + time[1] + added_to(clock);
}

static void read_usage(int who, struct rusage *usage, const struct rusage *more)
{
    syscall(SYS_getrusage, who, usage);
    if (is_the_copy())
        add_usage(usage, more);
}

static bool save(const Savepoint *point, Text *why_not)
{
    saved.process = read_clock(CLOCK_PROCESS_CPUTIME_ID);
    saved.thread = read_clock(CLOCK_THREAD_CPUTIME_ID);
    read_usage(RUSAGE_SELF, &saved.self, &added.self);
    read_usage(RUSAGE_CHILDREN, &saved.children, &added.children);
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_CPU, &limit);
    if (!point->keeps_setups &&
        (rlim_t)(saved.process * NEGLIGIBLE_SHARE_OF_LIMIT / SECOND) >= limit.rlim_cur)
        return rollback_refuse(why_not, "the program has used part of its limit on CPU time");
    return true;
}

static bool restore(const Savepoint *point, Text *why_not)
{
    (void)point;
    (void)why_not;
    if (is_hooked)
        return true;
    is_hooked = true;
    const Hook hooks[] = {{"getrusage", (Code)on_getrusage, &original_getrusage},
                          {"times", (Code)on_times, &original_times}};
    hooks_place(HOOK_CPU_TIME, hooks, COUNT_OF(hooks));
    /* libc's clock() calls its clock_gettime(), so it needs a hook only if that inner call is missed. */
    if (!hooks_place(HOOK_CPU_TIME, &(Hook){"clock_gettime", (Code)on_clock_gettime, &original_clock_gettime},
                     1))
        hooks_place(HOOK_CPU_TIME, &(Hook){"clock", (Code)on_clock, &original_clock}, 1);
    return true;
}

static void resume(void)
{
    added = saved;
    copy = getpid();
}

void cpu_clocks_leave_out(const struct rusage *used)
{
    struct timeval both;
    timeradd(&used->ru_utime, &used->ru_stime, &both);
    const Nanoseconds spent = both.tv_sec * SECOND + both.tv_usec * (MILLISECOND / 1000);
    added.process = saved.process - spent;
    added.thread = saved.thread - spent;
    timersub(&saved.self.ru_utime, &used->ru_utime, &added.self.ru_utime);
    timersub(&saved.self.ru_stime, &used->ru_stime, &added.self.ru_stime);
    added.self.ru_minflt = saved.self.ru_minflt - used->ru_minflt;
    added.self.ru_nvcsw = saved.self.ru_nvcsw - used->ru_nvcsw;
    added.self.ru_nivcsw = saved.self.ru_nivcsw - used->ru_nivcsw;
}

const RollbackMethod cpu_clock_rollback = {.save = save, .restore = restore, .resume = resume};
