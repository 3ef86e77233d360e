#include "preload/contract/debugger_request.h"

#include "preload/base/files.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static struct sockaddr_un address = {.sun_family = AF_UNIX};

pid_t debugger_listener(void)
{
    static pid_t listener = -1;
    if (listener >= 0)
        return listener;
    const char *value = getenv(VARIABLE_DEBUGGER);
    char *colon = NULL;
    const long id = value != NULL ? strtol(value, &colon, 10) : 0;
    listener = 0;
    if (id > 0 && *colon == ':' && strlen(colon + 1) < sizeof address.sun_path) {
        memcpy(address.sun_path, colon + 1, strlen(colon + 1));
        listener = (pid_t)id;
    }
    return listener;
}

void debugger_request(pid_t process, pid_t thread)
{
    if (debugger_listener() == 0)
        return;
    const int saved_errno = errno;
    const int link = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const DebuggerRequest request = {process, thread};
    if (link >= 0 && connect(link, (const struct sockaddr *)&address, sizeof address) == 0 &&
        send(link, &request, sizeof request, MSG_NOSIGNAL) == sizeof request) {
        for (char nothing = 0; read(link, &nothing, 1) < 0 && errno == EINTR;)
            continue;
    }
    if (link >= 0)
        close(link);
    errno = saved_errno;
}
