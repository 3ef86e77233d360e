#include "preload/linux/trial.h"

#include "preload/base/files.h"
#include "preload/linux/process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

bool try_in_child(const char *name, bool (*action)(Text *error), Text *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0) {
        text_printf(error, "%s cannot be tried: pipe: %s", name, strerror(errno));
        return false;
    }
    SignalBlock block;
    signal_block_begin(&block);
    const pid_t child = process_copy(0);
    if (child == 0) {
        Text said = {0};
        const bool works = action(&said);
        write_all(ends[1], said.bytes, said.length < PIPE_BUF ? said.length : PIPE_BUF);
        _exit(works ? 0 : 1);
    }
    const int cause = errno;
    const int status = child > 0 ? process_wait(child, 0) : -1;
    signal_block_end(&block);
    char said[PIPE_BUF];
    const ssize_t length = read(ends[0], said, sizeof said);
    close(ends[0]);
    close(ends[1]);
    if (length > 0)
        text_add_bytes(error, said, (size_t)length);
    else if (child < 0)
        text_printf(error, "%s cannot be tried: fork: %s", name, strerror(cause));
    else if (status != 0)
        text_printf(error, "%s does not work here: a process that tried it was killed", name);
    return status == 0;
}
