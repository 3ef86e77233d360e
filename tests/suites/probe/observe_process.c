#include "probe.h"

#include "states.h"

#include <dlfcn.h>
#include <elf.h>
#include <errno.h>
#include <fenv.h>
#include <limits.h>
#include <link.h>
#include <locale.h>
#include <malloc.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/single_threaded.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* As main() found things. */
static struct {
    char **variables;
    bool has_variables_after_arguments;
    bool has_vector_after_variables;
    pid_t id;
    pid_t parent;
    char folder[PATH_MAX];
} start;

static char **after(char **list)
{
    while (*list != NULL)
        list++;
    return list + 1;
}

void observe_start(char **arguments, char **variables)
{
    const ElfW(auxv_t) *entry = (const void *)after(variables);
    while (entry->a_type != AT_NULL && entry->a_type != AT_PAGESZ)
        entry++;
    start.has_vector_after_variables = entry->a_un.a_val == getauxval(AT_PAGESZ);
    start.has_variables_after_arguments = variables == after(arguments);
    start.variables = variables;
    start.id = getpid();
    start.parent = getppid();
    MUST(getcwd(start.folder, sizeof start.folder) != NULL);
}

static void observe_ids(void)
{
    const char *starter = getenv("STARTED_BY");
    note("id.process same as in main %d", getpid() == start.id);
    note("id.parent same as in main %d, the starter %d", getppid() == start.parent,
         starter != NULL && getppid() == strtol(starter, NULL, 10));
    note("id.group leader %d", getpgrp() == getpid());
    note("id.session leader %d", getsid(0) == getpid());
    clockid_t clock = 0;
    pthread_getcpuclockid(pthread_self(), &clock);
    note("id.thread first %d, known to libc %d", gettid() == getpid(),
         clock_gettime(clock, &(struct timespec){0}) == 0);
    void *robust_list = NULL;
    syscall(SYS_get_robust_list, 0, &robust_list, &(size_t){0});
    note("thread.robust_list %d", robust_list != NULL);
    note("thread.only_one_ever %d", __libc_single_threaded);
}

static void observe_status(void)
{
    static const char *const keys[] = {
        "Name",        "Umask",   "TracerPid",  "Uid",     "Gid",
        "Groups",      "Threads", "CapInh",     "CapPrm",  "CapEff",
        "CapBnd",      "CapAmb",  "NoNewPrivs", "Seccomp", "Cpus_allowed_list",
        "THP_enabled",
    };
    const char *status = read_text("/proc/self/status");
    for (size_t i = 0; i < sizeof keys / sizeof keys[0]; i++) {
        const Field value = field_of(status, keys[i]);
        note("status.%s %.*s", keys[i], value.length, value.text);
    }
    static const char *const files[] = {"oom_score_adj", "coredump_filter", "cgroup", "cmdline"};
    for (size_t i = 0; i < sizeof files / sizeof files[0]; i++)
        note("proc.%s %s", files[i], read_text("/proc/self/%s", files[i]));
    static const char *const links[] = {"exe",    "root",   "cwd",    "ns/mnt", "ns/net",
                                        "ns/pid", "ns/uts", "ns/ipc", "ns/user"};
    for (size_t i = 0; i < sizeof links / sizeof links[0]; i++) {
        char path[64];
        char target[PATH_MAX] = "";
        snprintf(path, sizeof path, "/proc/self/%s", links[i]);
        const bool is_inside = readlink(path, target, sizeof target - 1) > 0 &&
                               strncmp(target, start.folder, strlen(start.folder)) == 0;
        note("proc.%s %s", links[i], is_inside ? target + strlen(start.folder) : target);
    }
}

static int prctl_value(int option)
{
    int value = -1;
    prctl(option, &value, 0, 0, 0);
    return value;
}

static void observe_settings(void)
{
    enum { IOPRIO_WHO_PROCESS = 1 };
    for (int resource = 0; resource < RLIM_NLIMITS; resource++) {
        struct rlimit limit;
        getrlimit(resource, &limit);
        note("limit.%d %ld %ld", resource, (long)limit.rlim_cur, (long)limit.rlim_max);
    }
    struct rusage usage;
    getrusage(RUSAGE_CHILDREN, &usage);
    note("children.usage %d", usage.ru_minflt > 0);
    note("prctl.death_signal %d", prctl_value(PR_GET_PDEATHSIG));
    note("prctl.dumpable %d", prctl(PR_GET_DUMPABLE, 0, 0, 0, 0));
    note("prctl.secure_bits %d", prctl(PR_GET_SECUREBITS, 0, 0, 0, 0));
    note("prctl.timer_slack %d", prctl(PR_GET_TIMERSLACK, 0, 0, 0, 0));
    note("prctl.memory_errors %d", prctl(PR_MCE_KILL_GET, 0, 0, 0, 0));
    note("personality %x", (unsigned)personality(UINT_MAX));
    note("scheduling policy %x, nice %d, I/O %ld", (unsigned)sched_getscheduler(0),
         getpriority(PRIO_PROCESS, 0), syscall(SYS_ioprio_get, IOPRIO_WHO_PROCESS, 0));
}

static void observe_environment(void)
{
    for (char **variable = environ; variable != NULL && *variable != NULL; variable++) {
        const int length = (int)strcspn(*variable, "=");
        if (strncmp(*variable, "STARTED_BY=", strlen("STARTED_BY=")) != 0)
            note("variable.%.*s %s", length, *variable, *variable + length);
    }
    note("environment.after_argv %d", start.has_variables_after_arguments);
    note("environment.is_envp %d", environ == start.variables);
    note("auxv.after_envp %d", start.has_vector_after_variables);
    note("auxv.values %s, secure %lu", (const char *)getauxval(AT_EXECFN), getauxval(AT_SECURE));
    note("program.name %s", program_invocation_name);
}

static int observe_module(struct dl_phdr_info *module, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    note("module.%s loaded", basename(module->dlpi_name));
    return 0;
}

static void observe_memory(void)
{
    dl_iterate_phdr(observe_module, NULL);
    int shared = 0;
    int writable_code = 0;
    for (const char *line = read_text("/proc/self/maps"); *line != '\0'; line += strcspn(line, "\n") + 1) {
        const char *access = strchr(line, ' ') + 1;
        shared += access[3] == 's';
        writable_code += access[1] == 'w' && access[2] == 'x';
    }
    note("mappings.shared %d", shared);
    note("mappings.writable_code %d", writable_code);
    note("heap.in_use %zu", mallinfo2().uordblks);
}

static void observe_libc(void)
{
    const char *error = dlerror();
    note("libc.dlerror %s", error != NULL ? error : "none");
    note("libc.locale %s", setlocale(LC_ALL, NULL));
    note("libc.floating_point rounding %d, division by zero %d", fegetround(),
         fetestexcept(FE_DIVBYZERO) != 0);
    note("libc.floating_point_inexact %d", fetestexcept(FE_INEXACT) != 0);
}

void observe_process(void)
{
    observe_libc();
    observe_ids();
    observe_status();
    observe_settings();
    observe_environment();
    observe_memory();
}
