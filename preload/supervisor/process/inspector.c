#include "preload/supervisor/process/inspector.h"

#include "preload/base/plain.h"
#include "preload/contract/installation.h"
#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/rollback/files/participant.h"

#include <sys/mman.h>
#include <unistd.h>

static const char *find_inspector(void)
{
    static const char *path;
    static bool has_looked;
    if (has_looked)
        return path;
    has_looked = true;
    if (session.library != NULL)
        path = own_program(&session.arena, session.library, "repeat-inspect");
    if (path == NULL)
        console_warning("repeat-inspect is not beside the library, so functions go by module and offset, "
                        "and there are no backtraces");
    return path;
}

static _Noreturn void become_inspector(const char *inspector, const char *command, const char *argument,
                                       int question, int answer)
{
    dup2(question, STDIN_FILENO);
    dup2(answer, STDOUT_FILENO);
    close(STDERR_FILENO);
    char *environment[] = {NULL, NULL, NULL};
    size_t kept = 0;
    for (char **entry = environ; entry != NULL && *entry != NULL; entry++) {
        if (kept < 2 && (plain_after(*entry, "LD_LIBRARY_PATH=") != NULL ||
                         plain_after(*entry, "LIBREPEAT_DEBUG_PATH=") != NULL))
            environment[kept++] = *entry;
    }
    files_stop_recording();
    execle(inspector, inspector, command, argument, (char *)NULL, environment);
    _exit(1);
}

void inspector_ask(const char *command, const char *argument, Text *text)
{
    const char *inspector = find_inspector();
    const int question = descriptor_move_aside(memfd_create("librepeat", MFD_CLOEXEC));
    const int answer = descriptor_move_aside(memfd_create("librepeat", MFD_CLOEXEC));
    const bool can_ask = inspector != NULL && answer >= 0 && write_all(question, text->bytes, text->length);
    text_truncate(text, 0);
    if (can_ask && lseek(question, 0, SEEK_SET) == 0) {
        SignalBlock block;
        signal_block_begin(&block);
        const pid_t child = process_copy(0);
        if (child == 0)
            become_inspector(inspector, command, argument, question, answer);
        if (child > 0 && process_wait(child, 0) == 0)
            text_add_file_part(text, answer, 0, SIZE_MAX);
        signal_block_end(&block);
    }
    close(question);
    close(answer);
}
