/* An attempt that calls exit() and is then undone must not have run the program's atexit handlers. */
#include "preload/runner/exit_watch.h"

#include "preload/base/status.h"
#include "preload/base/vector.h"
#include "preload/hooking/hooks.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/rollback/snapshot/redirect.h"
#include "preload/runner/adapter.h"
#include "preload/runner/crash_handler.h"
#include "preload/runner/crash_sample.h"
#include "preload/runner/debugger.h"
#include "preload/runner/leaks.h"
#include "preload/runner/sanitizer.h"

/* Unlike atexit(), these can take a handler away again, and glibc passes the status. */
int __cxa_atexit(void (*handler)(void *argument, int status), void *argument, void *owner);
void __cxa_finalize(void *owner);

static bool watching;
static void (*failure_check)(void);

static bool end_watch_for_exit(void)
{
    if (!watching || !client_is_ours())
        return false;
    watching = false;
    if (failure_check != NULL)
        failure_check();
    return true;
}

void exit_watch_set_check(void (*check)(void))
{
    failure_check = check;
}

static bool looks_green(int status)
{
    return (status & 0xFF) == 0 || (status & 0xFF) == STATUS_SKIPPED;
}

/* Does not return if that status would hide a failure. */
static void report_sudden_exit(int status)
{
    if (!looks_green(status) || !end_watch_for_exit())
        return;
    client_ask((Message){.kind = MESSAGE_EXITING, .exit_status = status}, NULL);
    if (session.end_within != NULL)
        session.end_within(status);
}

static void (*original_exit)(int status);

static void on_sudden_exit(int status)
{
    report_sudden_exit(status);
    original_exit(status);
}

void exit_watch_hook_sudden_exits(void)
{
    const Hook hooks[] = {
        {"_exit", (Code)on_sudden_exit, &original_exit},
        {"_Exit", (Code)on_sudden_exit, &original_exit},
    };
    hooks_place(HOOK_EXIT, hooks, COUNT_OF(hooks));
}

static void on_exit_called(void *argument, int status)
{
    (void)argument;
    if (watching && process_runs_the_test())
        crash_handler_note_exit();
    if (!end_watch_for_exit())
        return;
    flush_streams();
    if (!looks_green(status))
        debugger_offer();
    sanitizer_poll();
    if (leaks_search_is_due())
        leaks_search(&client_channel()->finding);
    client_ask((Message){.kind = MESSAGE_EXITING, .exit_status = status}, NULL);
    client_channel()->progress.deadline = 0;
    if (session.settings.scope != SCOPE_PROCESS)
        redirect_end();
}

void exit_watch_begin(void)
{
    exit_watch_end();
    watching = __cxa_atexit(on_exit_called, NULL, &watching) == 0;
}

void exit_watch_end(void)
{
    if (!watching)
        return;
    watching = false;
    __cxa_finalize(&watching);
}
