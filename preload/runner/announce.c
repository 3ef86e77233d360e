/* What an adapter has to tell the supervisor or the user. */
#include "preload/runner/adapter.h"

#include "preload/base/keep_errno.h"
#include "preload/base/status.h"
#include "preload/events/console.h"
#include "preload/ipc/client.h"

#include <unistd.h>

void runner_note_report_file(const char *path)
{
    KEEP_ERRNO;
    client_ask((Message){.kind = MESSAGE_REPORT_FILE, .path = path}, NULL);
}

void runner_warn(const char *format, ...)
{
    KEEP_ERRNO;
    Text warning = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&warning, format, arguments);
    va_end(arguments);
    client_ask((Message){.kind = MESSAGE_WARN, .text = text_string(&warning)}, NULL);
    text_release(&warning);
}

void runner_give_up(const char *why)
{
    console_error("%s", why);
    _exit(STATUS_CANNOT_GO_ON);
}

bool runner_owns_process(void)
{
    return client_is_ours();
}

pid_t runner_process(void)
{
    return client_owner();
}
