#include "preload/supervisor/restart.h"

#include "preload/base/status.h"
#include "preload/contract/variables.h"
#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/rollback/files/files.h"
#include "preload/rollback/files/participant.h"
#include "preload/rollback/inherited.h"
#include "preload/rollback/snapshot/identity.h"
#include "preload/supervisor/process/execute.h"
#include "preload/supervisor/process/signals.h"
#include "preload/supervisor/shutdown.h"
#include "preload/supervisor/supervisor.h"
#include "preload/supervisor/unit_run.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* VARIABLE_RESTART holds SUPERVISOR:DESCRIPTOR:CHANNEL:NAME, followed by the jobs' folder with its first
 * slash.
 */
static _Noreturn void execute_program(const Worker *worker)
{
    identity_take();
    Text handshake = {0};
    text_printf(&handshake, VARIABLE_RESTART "=%d:%d:%u:%s%s", (int)session.supervisor,
                session.shared_descriptor, worker->index, session.run.name, session.jobs_folder);
    fcntl(session.shared_descriptor, F_SETFD, 0);
    inherited_rewind(worker->assignment.parallel);
    if (files_variable() != NULL)
        putenv(files_variable());
    execute_program_again(handshake.bytes);
}

bool restart_program(Supervisor *supervisor, Worker *worker, Text *why_not)
{
    if (session.executable == NULL || session.shared_descriptor < 0)
        run_give_up(supervisor,
                    "there is no snapshot for another attempt, and this process cannot be started afresh");
    /* main() is about to start its helpers again. */
    bool is_alone = true;
    FOR_EACH_WORKER (other, supervisor)
        is_alone &= !worker_is_taken(other);
    if (is_alone)
        descendants_end(0, 0);
    if (is_alone && !files_restore_for_restart(worker->assignment.action == ACTION_REPLAY, why_not))
        return false;
    session.shared->seeds.are_drawn_anew =
        supervisor->run.unit != NULL && supervisor->run.unit->settings.criteria == CRITERIA_EVERY;
    signal_block_all(NULL);
    const pid_t started = process_copy(0);
    if (started == 0)
        execute_program(worker);
    const int cause = errno;
    signals_unblock();
    if (started < 0)
        run_give_up(supervisor, "cannot start another attempt: fork: %s", strerror(cause));
    worker->process = started;
    return true;
}

static long take_number(const char **cursor)
{
    char *end = NULL;
    const long number = strtol(*cursor, &end, 10);
    *cursor = *end == ':' ? end + 1 : end;
    return number;
}

void supervisor_join_whole_run(void)
{
    const char *cursor = getenv(VARIABLE_WHOLE_RUN);
    if (cursor == NULL)
        return;
    session.whole_run = (uint64_t)take_number(&cursor);
    session.run.name = arena_string(&session.arena, cursor);
    unsetenv(VARIABLE_WHOLE_RUN);
}

bool supervisor_join(uint32_t *channel)
{
    const char *cursor = getenv(VARIABLE_RESTART);
    if (cursor == NULL)
        return false;
    unsetenv(VARIABLE_RESTART);
    const pid_t supervisor = (pid_t)take_number(&cursor);
    const int descriptor = (int)take_number(&cursor);
    *channel = (uint32_t)take_number(&cursor);
    const char *jobs_folder = strchr(cursor, '/');
    if (supervisor != getppid() || *channel >= CHANNEL_COUNT || jobs_folder == NULL)
        return false;
    session.shared = shared_map(descriptor);
    if (session.shared == NULL) {
        console_error("a new start cannot join its run: mmap: %s", strerror(errno));
        _exit(STATUS_CANNOT_GO_ON);
    }
    pages_claim(session.shared);
    close(descriptor);
    session.supervisor = supervisor;
    session.shared_descriptor = descriptor;
    session.run.name = arena_copy(&session.arena, cursor, (size_t)(jobs_folder - cursor));
    session.jobs_folder = arena_string(&session.arena, jobs_folder);
    identity_begin(true);
    return true;
}
