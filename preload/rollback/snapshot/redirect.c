#include "preload/rollback/snapshot/redirect.h"

#include "preload/ipc/client.h"
#include "preload/ipc/descriptor_passing.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/linux/raw_call.h"
#include "preload/rollback/inherited.h"
#include "preload/rollback/snapshot/attributes.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <sys/stat.h>
#include <unistd.h>

/* Where the program's own stream can be had again. */
typedef enum Keeper {
    KEEPER_NONE,       /* the stream is not ours to redirect */
    KEEPER_SUPERVISOR, /* it is one that the program inherited */
    KEEPER_PROGRAM,    /* the program must hold a duplicate */
} Keeper;

typedef struct Stream {
    Keeper keeper;
    int kept; /* in the keeper's table */
    FileIdentity own;
    Sink sink;
} Stream;

static Stream streams[STREAM_COUNT];

static int descriptor_of(const Stream *stream)
{
    return STDOUT_FILENO + (int)(stream - streams);
}

/* The first of glibc's open streams. */
extern FILE *_IO_list_all;

void flush_streams(void)
{
    if (process_has_threads()) {
        /* Another thread may hold a stream for ever, blocked on reading it. */
        fflush(stdout);
        fflush(stderr);
        return;
    }
    /* From glibc 2.42, fflush(NULL) also rewinds input streams and drops what ungetc() has put back. */
    for (FILE *stream = _IO_list_all; stream != NULL; stream = stream->_chain) {
        if (__fpending(stream) > 0)
            fflush(stream);
    }
}

static void keep(Stream *stream)
{
    const int descriptor = descriptor_of(stream);
    /* The number of a stream that was closed from the start may have gone to any file since. */
    if (session.supervisor != 0 && inherited_identity(descriptor).inode == 0)
        return;
    stream->own = file_identity(descriptor);
    if (session.supervisor != 0 && inherited_is_output(stream->own)) {
        stream->keeper = KEEPER_SUPERVISOR;
        stream->kept = file_identity_equal(stream->own, inherited_identity(descriptor))
                           ? descriptor
                           : STDOUT_FILENO + STDERR_FILENO - descriptor;
    } else if ((stream->kept = descriptor_copy_aside(descriptor)) >= 0) {
        stream->keeper = KEEPER_PROGRAM;
    }
}

void redirect_save(StreamSet wanted)
{
    for (size_t i = 0; i < STREAM_COUNT; i++) {
        if (streams[i].keeper != KEEPER_NONE || (wanted >> i & 1) == 0)
            continue;
        /* stdio would choose full buffering on finding a sink where the terminal was. */
        if (i == 0 && __fbufsize(stdout) == 0 && isatty(STDOUT_FILENO))
            setvbuf(stdout, NULL, _IOLBF, 0);
        keep(&streams[i]);
    }
}

bool redirect_controls(int descriptor)
{
    return (descriptor == STDOUT_FILENO || descriptor == STDERR_FILENO) &&
           streams[descriptor - STDOUT_FILENO].keeper != KEEPER_NONE;
}

/* Closes `opened`. False if it does not lead to the wanted file. */
static bool point_at(const Stream *stream, int opened, FileIdentity wanted)
{
    const int descriptor = descriptor_of(stream);
    const bool is_right = opened >= 0 && file_identity_equal(file_identity(opened), wanted);
    if (is_right && opened == descriptor)
        return fcntl(descriptor, F_SETFD, 0) == 0;
    if (is_right)
        dup2(opened, descriptor);
    if (opened >= 0)
        close(opened);
    return is_right;
}

static int open_through_proc(int supervisors_descriptor)
{
    char path[DESCRIPTOR_PATH_SIZE];
    if (!descriptor_path(session.supervisor, supervisors_descriptor, path))
        return -1;
    /* Past the recorder of files. Without O_NONBLOCK, a pipe with no reader would block for ever. */
    const int opened =
        (int)raw_call(SYS_openat, AT_FDCWD, (long)path, O_WRONLY | O_NONBLOCK | O_CLOEXEC | O_NOCTTY, 0);
    struct stat status;
    if (opened >= 0 && fstat(opened, &status) == 0)
        fcntl(opened, F_SETFL, S_ISREG(status.st_mode) ? O_APPEND : 0);
    return opened;
}

static int fetch(int supervisors_descriptor)
{
    return session.supervisor == 0 || attributes_have_own_filter() ? -1
                                                                   : descriptor_fetch(supervisors_descriptor);
}

/* For a program that has shut itself off from the supervisor, which can still reach into it. */
static bool offer_pipe(Stream *stream)
{
    int ends[2];
    if (session.supervisor == 0 || pipe2(ends, O_CLOEXEC) != 0)
        return false;
    const bool is_taken = client_ask_whether(
        (Message){MESSAGE_OFFER_PIPE, .offered_pipe = {ends[0], (size_t)(stream - streams)}});
    close(ends[0]);
    const FileIdentity identity = is_taken ? file_identity(ends[1]) : (FileIdentity){0};
    if (!point_at(stream, ends[1], identity))
        return false;
    stream->sink.identity = identity;
    return true;
}

static void point_at_sink(Stream *stream)
{
    const Sink sink = stream->sink;
    if (!point_at(stream, open_through_proc(sink.descriptor), sink.identity) &&
        !point_at(stream, fetch(sink.descriptor), sink.identity) && !offer_pipe(stream))
        client_post((Message){.kind = MESSAGE_WARN,
                              .text =
                                  "the program's output cannot be reached, so reports lack it, and a machine "
                                  "format on stdout shows every attempt"});
}

static bool duplicate_is_intact(const Stream *stream)
{
    return stream->keeper == KEEPER_PROGRAM && file_identity_equal(file_identity(stream->kept), stream->own);
}

/* A pipe or a terminal has no offset, so stderr need not be fetched if stdout has got the same one back. */
static bool stdout_serves_as(const Stream *stream)
{
    struct stat status;
    return descriptor_of(stream) == STDERR_FILENO && fstat(STDOUT_FILENO, &status) == 0 &&
           (S_ISFIFO(status.st_mode) || S_ISCHR(status.st_mode)) &&
           file_identity_equal((FileIdentity){status.st_dev, status.st_ino}, stream->own);
}

static void give_back(Stream *stream)
{
    const int descriptor = descriptor_of(stream);
    struct stat sink;
    if (duplicate_is_intact(stream)) {
        dup2(stream->kept, descriptor);
    } else if (stream->keeper == KEEPER_SUPERVISOR && stdout_serves_as(stream)) {
        dup2(STDOUT_FILENO, descriptor);
    } else if (stream->keeper == KEEPER_SUPERVISOR && point_at(stream, fetch(stream->kept), stream->own)) {
        return;
    } else if (fstat(descriptor, &sink) != 0 || !S_ISFIFO(sink.st_mode)) {
        /* The supervisor goes on forwarding a pipe, so one that is in place can stay. */
        if (!offer_pipe(stream))
            point_at(stream, open_through_proc(descriptor), inherited_identity(descriptor));
    }
}

void redirect_apply(const Sink *sinks)
{
    for (size_t i = 0; i < STREAM_COUNT; i++) {
        Stream *stream = &streams[i];
        if (stream->keeper == KEEPER_NONE)
            continue;
        const FileIdentity wanted = sinks[i].captured ? sinks[i].identity : stream->own;
        stream->sink = sinks[i];
        if (file_identity_equal(file_identity(descriptor_of(stream)), wanted))
            continue;
        if (!sinks[i].captured) {
            give_back(stream);
        } else if (i > 0 && sinks[0].captured && streams[0].keeper != KEEPER_NONE &&
                   file_identity_equal(sinks[0].identity, wanted)) {
            dup2(STDOUT_FILENO, descriptor_of(stream));
            stream->sink = streams[0].sink;
        } else {
            point_at_sink(stream);
        }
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
        if (stream->keeper == KEEPER_NONE)
            continue;
        if (stream->sink.captured &&
            file_identity_equal(file_identity(descriptor_of(stream)), stream->sink.identity))
            give_back(stream);
        if (duplicate_is_intact(stream))
            close(stream->kept);
        *stream = (Stream){0};
    }
}
