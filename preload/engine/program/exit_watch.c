/* An attempt that calls exit() and is then undone must not have run the program's atexit handlers. */
#include "preload/engine/program/attempt.h"

#include "preload/engine/program/link.h"
#include "preload/engine/program/redirect.h"
#include "preload/engine/session.h"

/* Unlike atexit(), these can take a handler away again, and glibc passes the status. */
int __cxa_atexit(void (*handler)(void *argument, int status), void *argument, void *owner);
void __cxa_finalize(void *owner);

static bool watching;

static void on_exit_called(void *argument, int status)
{
    (void)argument;
    if (!watching || !link_is_ours())
        return;
    watching = false;
    flush_streams();
    link_ask((Message){.kind = MESSAGE_EXITING, .line = status}, NULL);
    link_lane()->step.deadline = 0;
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
