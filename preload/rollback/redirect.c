#include "preload/rollback/redirect.h"

#include "preload/ipc/session.h"
#include "preload/rollback/snapshot.h"
#include "preload/support/process.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct Stream {
    bool is_saved;
    int saved;
    FileIdentity own;
    Sink sink;
} Stream;

static Stream streams[STREAM_COUNT];

static int descriptor_of(const Stream *stream)
{
    return STDOUT_FILENO + (int)(stream - streams);
}

void flush_streams(void)
{
    if (process_has_threads()) {
        /* Another thread may hold a stream for ever, blocked on reading it. */
        fflush(stdout);
        fflush(stderr);
    } else {
        fflush(NULL);
    }
}

void redirect_save(void)
{
    /* stdio would choose full buffering on finding a sink where the terminal was. */
    if (!streams[0].is_saved && __fbufsize(stdout) == 0 && isatty(STDOUT_FILENO))
        setvbuf(stdout, NULL, _IOLBF, 0);
    for (Stream *stream = streams; stream < streams + STREAM_COUNT; stream++) {
        /* The number of a stream that was closed from the start may have gone to any file since. */
        if (stream->is_saved ||
            (session.supervisor != 0 && !descriptors_hold(&inherited_descriptors, descriptor_of(stream))))
            continue;
        stream->saved = descriptor_copy_aside(descriptor_of(stream));
        stream->is_saved = stream->saved >= 0;
        stream->own = file_identity(stream->saved);
    }
}

bool redirect_controls(int descriptor)
{
    return (descriptor == STDOUT_FILENO || descriptor == STDERR_FILENO) &&
           streams[descriptor - STDOUT_FILENO].is_saved;
}

static void open_onto(int descriptor, int supervisors_descriptor)
{
    const pid_t holder = session.supervisor != 0 ? session.supervisor : getpid();
    const int opened = descriptor_open_from(holder, supervisors_descriptor, O_WRONLY | O_APPEND);
    if (opened == descriptor) {
        fcntl(descriptor, F_SETFD, 0);
    } else if (opened >= 0) {
        dup2(opened, descriptor);
        close(opened);
    }
}

static bool saved_is_intact(const Stream *stream)
{
    return file_identity_equal(file_identity(stream->saved), stream->own);
}

static void give_back(const Stream *stream)
{
    const int descriptor = descriptor_of(stream);
    struct stat sink;
    if (saved_is_intact(stream)) {
        dup2(stream->saved, descriptor);
        /* The supervisor has appended to the file through a descriptor of its own. */
        if (stream->sink.foreign)
            lseek(descriptor, 0, SEEK_END);
    } else if (fstat(descriptor, &sink) == 0 && !S_ISFIFO(sink.st_mode)) {
        /* A test closed the saved stream. A pipe can stay, as the supervisor goes on forwarding it. */
        open_onto(descriptor, descriptor);
    }
}

void redirect_apply(const Sink *sinks)
{
    for (size_t i = 0; i < STREAM_COUNT; i++) {
        Stream *stream = &streams[i];
        if (!stream->is_saved)
            continue;
        const FileIdentity wanted = sinks[i].captured ? sinks[i].identity : stream->own;
        stream->sink = sinks[i];
        if (file_identity_equal(file_identity(descriptor_of(stream)), wanted))
            continue;
        if (sinks[i].captured)
            open_onto(descriptor_of(stream), sinks[i].descriptor);
        else
            give_back(stream);
    }
}

bool redirect_empty_sinks(void)
{
    for (const Stream *stream = streams; stream < streams + STREAM_COUNT; stream++) {
        if (!stream->sink.captured)
            continue;
        struct stat status;
        if (fstat(descriptor_of(stream), &status) != 0 ||
            !file_identity_equal((FileIdentity){status.st_dev, status.st_ino}, stream->sink.identity))
            return false;
        if (status.st_size > 0 && S_ISREG(status.st_mode) && ftruncate(descriptor_of(stream), 0) != 0)
            return false;
    }
    return true;
}

void redirect_end(void)
{
    for (Stream *stream = streams; stream < streams + STREAM_COUNT; stream++) {
        if (!stream->is_saved)
            continue;
        if (stream->sink.captured &&
            file_identity_equal(file_identity(descriptor_of(stream)), stream->sink.identity))
            give_back(stream);
        if (saved_is_intact(stream))
            close(stream->saved);
        *stream = (Stream){0};
    }
}
