#include "preload/rollback/snapshot/identity.h"

#include "preload/base/plain.h"
#include "preload/base/vector.h"
#include "preload/hooking/hooks.h"
#include "preload/ipc/session.h"
#include "preload/linux/process_info.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

typedef enum Lead { LEADS_NOTHING, LEADS_GROUP, LEADS_SESSION } Lead;

/* NAME=ID, with room for any other ID. */
typedef struct IdVariable {
    const char *entry; /* as the environment holds it now */
    char *own_entry;
    size_t name_length;
} IdVariable;

enum { ID_SIZE = 16 };

static struct {
    pid_t started; /* the guard */
    pid_t program;
    pid_t snapshot;
    pid_t shared_group; /* with the guard and the supervisor; -1 for none */
    bool is_descendant; /* the program has forked this process, or one above it */
    Lead lead;
    Vector(IdVariable) variables;
} identity;

static pid_t (*next_getppid)(void);
static int (*next_kill)(pid_t target, int signal);

/* It makes no other system call, since tests of seccomp filters like to use this one. */
static pid_t on_getppid(void)
{
    const pid_t parent = next_getppid();
    const bool is_ours = parent > 0 && (parent == session.supervisor || parent == identity.snapshot);
    if (!is_ours || hook_caller_is_library(HOOK_CALLER))
        return parent;
    /* We adopt the orphans that would otherwise go to init. */
    return identity.is_descendant ? 1 : session.parent;
}

static void note_fork(void)
{
    identity.is_descendant = true;
}

static int on_kill(pid_t target, int signal)
{
    const int earlier_errno = errno;
    /* The supervisor does not always know that a snapshot's copy runs, and may look only when the sender has
     * gone. */
    if (identity.snapshot != 0 && target <= 0 && signal > 0 && signal < NSIG &&
        (target == 0 ? -getpgrp() : target) == -identity.shared_group)
        session.shared->own_signal_times[signal] = clock_now();
    const int result = next_kill(target, signal);
    /* At a terminal the program stays in the guard's group, which must then answer to the program's ID. */
    if (result == 0 || errno != ESRCH || target != -identity.program ||
        identity.shared_group != identity.started)
        return result;
    errno = earlier_errno;
    return on_kill(-identity.started, signal);
}

static Lead lead_now(void)
{
    const pid_t self = getpid();
    if (getpgrp() != self)
        return LEADS_NOTHING;
    return getsid(0) == self ? LEADS_SESSION : LEADS_GROUP;
}

/* Another group could not read from it, and would not be stopped or continued with the shell's job. */
static bool has_terminal(void)
{
    const int terminal = open("/dev/tty", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (terminal >= 0)
        close(terminal);
    return terminal >= 0;
}

/* The name must say so too: in a container, a small ID can equal any count. */
static void find_variables(void)
{
    char ending[ID_SIZE + sizeof "PID="];
    snprintf(ending, sizeof ending, "PID=%d", (int)getpid());
    identity.variables.count = 0;
    for (char **entry = environ; entry != NULL && *entry != NULL; entry++) {
        const size_t length = strcspn(*entry, "=");
        if (length < strlen("PID") || strcmp(*entry + length - strlen("PID"), ending) != 0 ||
            plain_after(*entry, "LIBREPEAT_") != NULL)
            continue;
        char *own_entry = memcpy(arena_alloc(&session.arena, length + ID_SIZE, 1), *entry, length);
        vector_add_in(&session.arena, &identity.variables, (IdVariable){*entry, own_entry, length});
    }
}

/* One that the program has set or removed since stays as it is. */
static void update_variable(IdVariable *variable)
{
    snprintf(variable->own_entry + variable->name_length, ID_SIZE, "=%d", (int)identity.program);
    for (char **entry = environ; entry != NULL && *entry != NULL; entry++) {
        if (*entry == variable->entry)
            *entry = variable->own_entry;
    }
    variable->entry = variable->own_entry;
}

/* For a process that a supervisor has started. */
static void find_guard_of(pid_t supervisor)
{
    ProcessInfo below;
    ProcessInfo guard;
    if (!process_read(supervisor, &below) || !process_read(below.parent, &guard))
        return;
    identity.started = guard.id;
    session.parent = guard.parent;
}

bool identity_note_start(void)
{
    identity.started = getpid();
    session.parent = getppid();
    if (session.whole_run != 0)
        find_guard_of(session.parent);
    identity.snapshot = 0;
    identity.lead = lead_now();
    if (identity.lead != LEADS_NOTHING && has_terminal())
        identity.lead = LEADS_NOTHING;
    find_variables();
    return identity.lead != LEADS_NOTHING;
}

void identity_take(void)
{
    identity.program = getpid();
    if (identity.lead == LEADS_SESSION)
        setsid();
    else if (identity.lead == LEADS_GROUP)
        setpgid(0, 0);
    VECTOR_EACH (variable, &identity.variables)
        update_variable(variable);
}

void identity_begin(bool is_new_start)
{
    if (is_new_start) {
        identity.program = getpid();
        find_variables();
        find_guard_of(session.supervisor);
    }
    if (next_getppid == NULL)
        pthread_atfork(NULL, NULL, note_fork);
    identity.is_descendant = false;
    const pid_t group = getpgrp();
    identity.shared_group = group != identity.program ? group : -1;
    const Hook hooks[] = {{"getppid", (Code)on_getppid, &next_getppid}, {"kill", (Code)on_kill, &next_kill}};
    hooks_place(HOOK_IDENTITY, hooks, sizeof hooks / sizeof *hooks);
}

static bool save(const Savepoint *point, Text *why_not)
{
    identity.lead = lead_now();
    if (identity.lead == LEADS_NOTHING || !has_terminal())
        return true;
    identity.lead = LEADS_NOTHING;
    return point->keeps_setups || rollback_refuse(why_not, "the program leads a process group at a terminal");
}

static bool restore(const Savepoint *point, Text *why_not)
{
    (void)point;
    (void)why_not;
    const pid_t self = getpid();
    if (self == identity.program)
        return true;
    identity.snapshot = self;
    /* A copy is born into the snapshot's group, and must not get what a test sends to the program's. */
    if (identity.lead != LEADS_NOTHING)
        setpgid(0, 0);
    return true;
}

const RollbackMethod identity_rollback = {.save = save, .restore = restore, .resume = identity_take};
