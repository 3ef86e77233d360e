#include "preload/unhooked/tap_watch.h"

#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/base/status.h"
#include "preload/linux/process.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { CHUNK = 4096, LONGEST_LINE = 4096 };

typedef struct TapReader {
    char line[LONGEST_LINE + 1];
    size_t length;
    bool has_failure;
} TapReader;

/* In doubt it is none, which leaves the matter to the driver. */
static void end_line(TapReader *reader)
{
    const char *line = reader->line;
    reader->line[reader->length] = '\0';
    const char *rest = plain_after(line, "not ok");
    const char *comment = strchrnul(line, '#');
    const bool is_excused = reader->length == LONGEST_LINE || strcasestr(comment, "todo") != NULL ||
                            strcasestr(comment, "skip") != NULL;
    reader->has_failure |= (rest != NULL && strchr(" \t\r", *rest) != NULL && !is_excused) ||
                           plain_after(line, "Bail out!") != NULL;
    reader->length = 0;
}

static bool pass_on_finds_failure(int output)
{
    TapReader reader = {0};
    char chunk[CHUNK];
    for (ssize_t count; (count = read(output, chunk, sizeof chunk)) != 0;) {
        if (count < 0 ? errno != EINTR : !write_all(STDOUT_FILENO, chunk, (size_t)count))
            break;
        for (ssize_t i = 0; i < count; i++) {
            if (chunk[i] == '\n')
                end_line(&reader);
            else if (reader.length < LONGEST_LINE)
                reader.line[reader.length++] = chunk[i];
        }
    }
    close(output);
    end_line(&reader);
    return reader.has_failure;
}

void tap_watch_begin(void)
{
    int ends[2];
    if (process_has_threads() || fcntl(STDOUT_FILENO, F_GETFD) < 0 || pipe2(ends, O_CLOEXEC) != 0)
        return;
    /* Where both streams lead to one place, they must stay in order. */
    const bool is_merged = file_identity_equal(file_identity(STDOUT_FILENO), file_identity(STDERR_FILENO));
    const sighandler_t on_child = signal(SIGCHLD, SIG_DFL);
    const pid_t child = fork();
    if (child > 0) {
        close(ends[1]);
        const bool has_failure = pass_on_finds_failure(ends[0]);
        const int status = process_wait(child, 0);
        if (status != -1 && WIFSIGNALED(status))
            process_die_of(WTERMSIG(status));
        _exit(status == -1                 ? STATUS_CANNOT_GO_ON
              : status == 0 && has_failure ? STATUS_FAILED
                                           : WEXITSTATUS(status));
    }
    signal(SIGCHLD, on_child);
    if (child == 0 && dup2(ends[1], STDOUT_FILENO) >= 0 && is_merged)
        dup2(ends[1], STDERR_FILENO);
    close(ends[0]);
    close(ends[1]);
}
