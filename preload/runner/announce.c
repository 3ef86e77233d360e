#include "preload/runner/announce.h"

#include "preload/base/keep_errno.h"
#include "preload/ipc/client.h"

void announce_report_file(const char *path)
{
    KEEP_ERRNO;
    client_ask((Message){.kind = MESSAGE_REPORT_FILE, .file = path}, NULL);
}

void announce_warning(const char *format, ...)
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
