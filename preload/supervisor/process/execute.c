#include "preload/supervisor/process/execute.h"

#include "preload/base/status.h"
#include "preload/contract/variables.h"
#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/linux/valgrind.h"
#include "preload/supervisor/process/signals.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

_Noreturn void execute_program_again(char *handshake)
{
    size_t count = 0;
    while (environ != NULL && environ[count] != NULL)
        count++;
    char **environment = arena_alloc(&session.arena, count + 3, sizeof(char *));
    for (size_t i = 0; i < count; i++)
        environment[i] = environ[i];
    environment[count] = handshake;
    /* valgrind would otherwise let the new start run unchecked. */
    if (valgrind_is_running()) {
        valgrind_set_option("--trace-children=yes");
        environment[count + 1] = arena_string(&session.arena, VARIABLE_VALGRIND "=1");
    }
    signals_restore();
    execve(session.executable, session.run.arguments, environment);
    console_error("cannot run %s again: %s", session.executable, strerror(errno));
    _exit(STATUS_CANNOT_GO_ON);
}
