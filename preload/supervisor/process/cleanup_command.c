#include "preload/supervisor/process/cleanup_command.h"

#include "preload/base/plain.h"
#include "preload/contract/installation.h"
#include "preload/contract/variables.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/rollback/files/participant.h"
#include "preload/supervisor/process/process_tree.h"
#include "preload/supervisor/process/signals.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define LONGEST_WAIT (20 * MILLISECOND)
#define TIME_TO_OBEY (2 * SECOND)

enum { STATUS_NOT_STARTED = 127, OWN_VARIABLES = 3 };

/* NULL when no other library is left. */
static char *preload_without_this_library(const char *list)
{
    static const char name[] = "LD_PRELOAD=";
    Text entry = {0};
    text_add(&entry, name);
    preload_list_add_others(&entry, list);
    if (entry.length == strlen(name))
        return NULL;
    text_truncate(&entry, entry.length - strlen(":"));
    return entry.bytes;
}

static char **environment_for(const Savepoint *point)
{
    size_t count = 0;
    while (environ != NULL && environ[count] != NULL)
        count++;
    char **environment = arena_alloc(&session.arena, count + OWN_VARIABLES, sizeof(char *));
    char **next = environment;
    for (size_t i = 0; i < count; i++) {
        const char *preloads = plain_after(environ[i], "LD_PRELOAD=");
        char *entry = preloads != NULL ? preload_without_this_library(preloads) : environ[i];
        if (entry != NULL && plain_after(entry, "REPEAT_CURRENT_") == NULL &&
            plain_after(entry, VARIABLE_INSIDE_TEST "=") == NULL)
            *next++ = entry;
    }
    Text unit = {0};
    Text attempt = {0};
    text_printf(&unit, "REPEAT_CURRENT_UNIT=%s", point->unit);
    text_printf(&attempt, "REPEAT_CURRENT_ATTEMPT=%" PRIu64, point->attempt);
    next[0] = unit.bytes;
    next[1] = attempt.bytes;
    return environment;
}

static _Noreturn void become_command(const Savepoint *point)
{
    /* What it starts stays its descendant for as long as it runs, so that a timeout finds all of it. */
    prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
    /* stdin is the program's to read, and stdout may have a machine format. */
    close(STDIN_FILENO);
    open("/dev/null", O_RDONLY);
    if (dup2(STDERR_FILENO, STDOUT_FILENO) < 0)
        close(STDOUT_FILENO);
    char **environment = environment_for(point);
    signals_restore();
    files_stop_recording();
    execle("/bin/sh", "sh", "-c", point->settings->cleanup, (char *)NULL, environment);
    _exit(STATUS_NOT_STARTED);
}

static bool is_child_since(const ProcessInfo *process, const void *birth)
{
    return process->parent == getpid() && !birth_is_before(process->birth, *(const Birth *)birth);
}

static void end_command(pid_t command)
{
    ProcessInfo info;
    if (process_read(command, &info))
        processes_end(&(Victims){0, is_child_since, &info.birth}, SIGTERM, TIME_TO_OBEY);
    process_kill(command);
}

/* False if it is still running, and has to be ended. */
static bool await_command(const Savepoint *point, pid_t command, int *status)
{
    const Nanoseconds timeout = point->settings->timeout;
    const Nanoseconds started = clock_now();
    for (;;) {
        const uint32_t doorbell = session.shared->doorbell;
        if (waitpid(command, status, WNOHANG) == command)
            return true;
        if (point->run_is_ending() || (timeout > 0 && clock_now() - started >= timeout))
            return false;
        word_wait(&session.shared->doorbell, doorbell, LONGEST_WAIT);
    }
}

static bool restore(const Savepoint *point, Text *why_not)
{
    if (point->settings->cleanup == NULL)
        return true;
    if (session.supervisor == 0)
        return rollback_refuse(why_not, "REPEAT_CLEANUP needs a supervisor, and these tests have none");
    /* A service that it restarts must not be taken for something that an attempt left running. */
    int adopts = 0;
    prctl(PR_GET_CHILD_SUBREAPER, &adopts, 0, 0, 0);
    prctl(PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0);
    signal_block_all(NULL);
    const pid_t command = process_copy(0);
    if (command == 0)
        become_command(point);
    const int cause = errno;
    signals_unblock();
    int status = -1;
    const bool has_ended = command > 0 && await_command(point, command, &status);
    prctl(PR_SET_CHILD_SUBREAPER, adopts, 0, 0, 0);
    if (command > 0 && !has_ended)
        end_command(command);

    if (command < 0)
        text_printf(why_not, "REPEAT_CLEANUP could not be started: fork: %s", strerror(cause));
    else if (!has_ended)
        text_add(why_not, point->run_is_ending() ? "REPEAT_CLEANUP was interrupted"
                                                 : "REPEAT_CLEANUP took longer than REPEAT_TIMEOUT");
    else if (WIFSIGNALED(status))
        text_printf(why_not, "REPEAT_CLEANUP died of signal %d", WTERMSIG(status));
    else if (status != 0)
        text_printf(why_not, "REPEAT_CLEANUP ended with status %d", WEXITSTATUS(status));
    return has_ended && status == 0;
}

const RollbackMethod cleanup_rollback = {.restore = restore};
