#include "inspect/diagnose/process_setup.h"

#include "preload/base/status.h"
#include "preload/contract/settings/setting_table.h"
#include "preload/contract/variables.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/securebits.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define CURRENT_PERSONALITY 0xffffffffUL

static bool fix_addresses(void)
{
    return personality((unsigned long)personality(CURRENT_PERSONALITY) | ADDR_NO_RANDOMIZE) != -1;
}

bool process_can_fix_addresses(void)
{
    const int before = personality(CURRENT_PERSONALITY);
    return before != -1 && fix_addresses() && personality((unsigned long)before) != -1;
}

int process_processor_count(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : 1;
}

static bool choose_processors(Processors processors)
{
    if (processors == PROCESSORS_AS_GIVEN)
        return true;
    cpu_set_t chosen;
    memset(&chosen, processors == EVERY_PROCESSOR ? 0xff : 0, sizeof chosen);
    CPU_SET((size_t)sched_getcpu(), &chosen);
    return sched_setaffinity(0, sizeof chosen, &chosen) == 0;
}

static bool write_map(const char *path, unsigned inside, unsigned outside)
{
    const int file = open(path, O_WRONLY | O_CLOEXEC);
    return file >= 0 && dprintf(file, "%u %u 1", inside, outside) > 0 && close(file) == 0;
}

/* In a user namespace the process gets another ID, and still owns its files and can reach the program. */
static bool change_user(User user)
{
    if (user == USER_AS_GIVEN)
        return true;
    if (user == USER_ROOT_WITHOUT_PRIVILEGES)
        return prctl(PR_SET_SECUREBITS, SECBIT_NOROOT, 0, 0, 0) == 0;
    const unsigned id = user == USER_ROOT ? 0 : ORDINARY_USER_ID;
    const uid_t real_user = geteuid();
    const gid_t real_group = getegid();
    if (unshare(CLONE_NEWUSER) != 0)
        return false;
    const int groups = open("/proc/self/setgroups", O_WRONLY | O_CLOEXEC);
    return groups >= 0 && dprintf(groups, "deny") > 0 && write_map("/proc/self/uid_map", id, real_user) &&
           write_map("/proc/self/gid_map", id, real_group);
}

/* Both runs are children of this process, so that they share its sandbox. */
static _Noreturn void run_twice(const Child *child, Repetition repetition)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (int run = 0; run < 2; run++) {
        const pid_t process = fork();
        if (process == 0) {
            child_execute(child);
            _exit(STATUS_CANNOT_GO_ON);
        }
        if (process > 0 && repetition == TWO_RUNS_IN_A_ROW)
            waitpid(process, NULL, 0);
    }
    while (wait(NULL) > 0)
        continue;
    _exit(0);
}

bool process_setup_apply(const Child *child)
{
    const Conditions *conditions = child->context;
    if (conditions->umask != NULL)
        umask((mode_t)strtol(conditions->umask, NULL, 8));
    if ((conditions->fixes_addresses && !fix_addresses()) || !choose_processors(conditions->processors) ||
        !change_user(conditions->user))
        return false;
    if (conditions_run_twice(conditions))
        run_twice(child, conditions->repetition);
    return true;
}

static void set_variables(Arena *arena, Invocation *invocation, const Variable *variables)
{
    for (; variables->name != NULL; variables++) {
        if (variables->value != NULL)
            invocation_set(arena, invocation, variables->name, variables->value);
    }
}

static const Variable *settings_for(Repetition repetition)
{
#define EVERY                              \
    {                                      \
        SETTING_PREFIX "CRITERIA", "EVERY" \
    }
#define ATTEMPTS(count)                   \
    {                                     \
        SETTING_PREFIX "ATTEMPTS", #count \
    }
    static const Variable settings[][4] = {
        [ONCE] = {ATTEMPTS(1)},
        [TWICE_FROM_A_SNAPSHOT] = {EVERY, ATTEMPTS(2)},
        [TWICE_AFTER_ONE_SETUP] = {EVERY, ATTEMPTS(2), {SETTING_PREFIX "SCOPE", "test"}},
        [TWICE_IN_ONE_PROCESS] = {EVERY, ATTEMPTS(2), {SETTING_PREFIX "ISOLATION", "none"}},
        [TWO_RUNS_IN_A_ROW] = {ATTEMPTS(1)},
        [TWO_RUNS_AT_ONCE] = {ATTEMPTS(1)},
        [FOR_A_SECOND] = {EVERY, {SETTING_PREFIX "DURATION", "1s"}},
        [RETRIED] = {ATTEMPTS(3)},
    };
    return settings[repetition];
}

void process_set_variables(Arena *arena, Invocation *invocation, const Conditions *conditions)
{

    const char *seed = arena_printf(arena, "%" PRIu64, conditions->seed);
    /* With the real time, so that the clock runs on when the program is started again. */
    const char *clock_at = arena_printf(arena, "%jd:%" PRId64, (intmax_t)conditions->clock_at, clock_wall());
    const Variable settings[] = {

        {SETTING_PREFIX "CHAOS", conditions->chaos},
        {SETTING_PREFIX "SHUFFLE", conditions->shuffles ? "1" : NULL},
        {SETTING_PREFIX "SEED", conditions_use_seed(conditions) ? seed : NULL},
        {VARIABLE_CLOCK_AT, conditions->clock_at != 0 ? clock_at : NULL},
        {NULL, NULL},
    };
    set_variables(arena, invocation, settings);
    set_variables(arena, invocation, settings_for(conditions->repetition));
    set_variables(arena, invocation, conditions->variables);
}
