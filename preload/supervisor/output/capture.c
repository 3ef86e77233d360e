#include "preload/supervisor/output/capture.h"

#include "preload/base/plain.h"
#include "preload/events/console.h"
#include "preload/ipc/session.h"
#include "preload/linux/process.h"
#include "preload/rollback/files/participant.h"
#include "preload/rollback/inherited.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    KEPT_AT_EACH_END = 32 * 1024,
    CHUNK = 64 * 1024,
    MOST_CHUNKS_AT_ONCE = 64,
    MOST_HELD = 256 * 1024 * 1024
};

#define POLLED_WHEN_IDLE (20 * MILLISECOND)

bool capture_sees_stdout(const Capture *capture, FileIdentity found)
{
    const CapturedStream *stream = &capture->streams[0];
    return file_identity_equal(found, file_identity(capture->destinations->streams[0].descriptor)) ||
           (stream->has_pipe && file_identity_equal(found, file_identity(stream->pipe[1])));
}

static off_t spool_size(const CapturedStream *stream)
{
    struct stat status;
    return stream->has_spool && fstat(stream->spool, &status) == 0 ? status.st_size : 0;
}

static void empty(CapturedStream *stream)
{
    if (spool_size(stream) > 0)
        (void)!ftruncate(stream->spool, 0);
    stream->mark = 0;
}

static bool open_spool(CapturedStream *stream)
{
    if (stream->has_spool)
        return true;
    stream->spool = descriptor_move_aside(memfd_create("librepeat", MFD_CLOEXEC));
    stream->has_spool = stream->spool >= 0 && fcntl(stream->spool, F_SETFL, O_APPEND) == 0;
    if (!stream->has_spool)
        close(stream->spool);
    return stream->has_spool;
}

/* Data in it raises SIGIO. */
static bool prepare_pipe(Destinations *destinations, CapturedStream *stream, size_t index)
{
    stream->pipe[0] = descriptor_move_aside(stream->pipe[0]);
    stream->pipe[1] = descriptor_move_aside(stream->pipe[1]);
    stream->is_polled = false;
    stream->has_pipe = stream->pipe[1] >= 0 && fcntl(stream->pipe[0], F_SETOWN, getpid()) == 0 &&
                       fcntl(stream->pipe[0], F_SETFL, O_ASYNC | O_NONBLOCK) == 0;
    if (stream->has_pipe) {
        *table_get(&destinations->own_pipes, file_identity_key(file_identity(stream->pipe[1])),
                   &session.arena) = STDOUT_FILENO + (int)index;
    } else {
        close(stream->pipe[0]);
        close(stream->pipe[1]);
    }
    return stream->has_pipe;
}

/* A pipe, unlike the spool, loses nothing when a test opens /dev/stdout anew. */
static bool open_pipe(Destinations *destinations, CapturedStream *stream, size_t index)
{
    return stream->has_pipe ||
           (pipe2(stream->pipe, O_CLOEXEC) == 0 && prepare_pipe(destinations, stream, index));
}

/* The program then gets its SIGPIPE. The other end stays open, as an assignment on its way may name it. */
static void break_pipe(CapturedStream *stream)
{
    close(stream->pipe[0]);
    stream->has_pipe = false;
}

static bool has_lost_reader(const Destination *destination)
{
    struct pollfd state = {.fd = destination->descriptor};
    return poll(&state, 1, 0) > 0 && (state.revents & POLLERR) != 0;
}

/* The limit holds for the spool too, where it would kill an attempt that prints to a terminal. */
static bool file_size_is_limited(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < MOST_HELD;
}

static Sink begin_stream(Capture *capture, size_t index, CaptureMode mode, const Destinations *destinations)
{
    CapturedStream *stream = &capture->streams[index];
    const Destination *destination = &destinations->streams[index];
    if (mode == CAPTURE_QUIET && file_size_is_limited())
        mode = CAPTURE_HOLD;
    const bool wants_pipe = mode != CAPTURE_QUIET && session.supervisor != 0;
    if (mode == CAPTURE_OFF || destination->descriptor < 0 || !open_spool(stream) ||
        (mode == CAPTURE_COPY && has_lost_reader(destination)) ||
        (wants_pipe && !open_pipe(capture->destinations, stream, index)))
        return (Sink){0};
    stream->mode = mode;
    stream->is_flooded = false;
    stream->last_active = clock_now();
    const int descriptor = wants_pipe ? stream->pipe[1] : stream->spool;
    return (Sink){true, descriptor, file_identity(descriptor)};
}

static void begin_streams(Capture *capture, CaptureMode output, CaptureMode errors,
                          const Destinations *destinations, Sink *sinks)
{
    capture_discard(capture);
    sinks[0] = begin_stream(capture, 0, output, destinations);
    sinks[1] = destinations->are_merged ? sinks[0] : begin_stream(capture, 1, errors, destinations);
}

void capture_begin(Capture *capture, CaptureMode output, CaptureMode errors, Sink *sinks)
{
    begin_streams(capture, output, errors, capture->destinations, sinks);
}

void capture_begin_new_start(Capture *capture, Sink *sinks)
{
    Destinations at_start = OWN_DESTINATIONS;
    at_start.are_merged =
        file_identity_equal(inherited_identity(STDOUT_FILENO), inherited_identity(STDERR_FILENO));
    begin_streams(capture, CAPTURE_HOLD, CAPTURE_HOLD, &at_start, sinks);
}

/* False when the reader has gone. */
static bool show(const Destinations *destinations, size_t index, const char *bytes, size_t length)
{
    console_clear_live();
    /* A pipe that the program has kept goes on leading here, also while the stream itself leads elsewhere. */
    const Destination *destination = &destinations->streams[index];
    const int descriptor = destination->is_opened ? destination->descriptor : STDOUT_FILENO + (int)index;
    return write_all(descriptor, bytes, length) || errno != EPIPE;
}

static void show_spool(const Destinations *destinations, CapturedStream *stream, size_t index)
{
    Text chunk = {0};
    const off_t size = stream->mode >= CAPTURE_HOLD ? spool_size(stream) : 0;
    for (off_t at = 0; at < size; at += CHUNK) {
        text_truncate(&chunk, 0);
        text_add_file_part(&chunk, stream->spool, at, CHUNK);
        show(destinations, index, chunk.bytes, chunk.length);
    }
    text_release(&chunk);
    empty(stream);
}

/* A writer that has filled half of the pipe must not be kept waiting again. */
static void note_activity(CapturedStream *stream, ssize_t length)
{
    stream->last_active = clock_now();
    stream->is_flooded |= stream->is_polled && length >= fcntl(stream->pipe[0], F_GETPIPE_SZ) / 2;
}

static void pump_pipe(const Destinations *destinations, CapturedStream *stream, size_t index)
{
    static char *chunk;
    if (chunk == NULL)
        chunk = pages_map(CHUNK);
    ssize_t length = 0;
    for (int i = 0; i < MOST_CHUNKS_AT_ONCE && (length = read(stream->pipe[0], chunk, CHUNK)) > 0; i++) {
        note_activity(stream, length);
        const bool is_wanted = stream->mode == CAPTURE_COPY || stream->mode == CAPTURE_HOLD;
        const off_t before = spool_size(stream);
        if (is_wanted && !write_all(stream->spool, chunk, (size_t)length) && stream->mode == CAPTURE_HOLD) {
            (void)!ftruncate(stream->spool, before);
            show_spool(destinations, stream, index);
            stream->mode = CAPTURE_COPY;
        }
        if (stream->mode != CAPTURE_HOLD && !show(destinations, index, chunk, (size_t)length)) {
            break_pipe(stream);
            return;
        }
    }
    /* A test that prints without end must not keep the supervisor from its deadline. */
    if (length > 0)
        session.shared->doorbell++;
}

static void limit_memory(Destinations *destinations, CapturedStream *stream, size_t index)
{
    const off_t size = spool_size(stream);
    const off_t middle = size - stream->mark - 2 * (off_t)KEPT_AT_EACH_END;
    if (stream->mode == CAPTURE_COPY && middle > CHUNK) {
        fallocate(stream->spool, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, stream->mark + KEPT_AT_EACH_END,
                  middle);
    } else if (stream->mode >= CAPTURE_HOLD && size > MOST_HELD) {
        console_warning("one attempt printed more than %d MiB, too much to hold back", MOST_HELD >> 20);
        show_spool(destinations, stream, index);
        if (stream->has_pipe && has_lost_reader(&destinations->streams[index]))
            break_pipe(stream);
    }
}

void capture_pump(Capture *capture)
{
    for (size_t i = 0; i < STREAM_COUNT; i++) {
        CapturedStream *stream = &capture->streams[i];
        if (stream->has_pipe)
            pump_pipe(capture->destinations, stream, i);
        if (stream->mode != CAPTURE_OFF)
            limit_memory(capture->destinations, stream, i);
    }
}

bool capture_poll_if_busy(Capture *capture)
{
    bool polls_any = false;
    for (CapturedStream *stream = capture->streams; stream < capture->streams + STREAM_COUNT; stream++) {
        const bool polls = stream->has_pipe && stream->mode == CAPTURE_HOLD && !stream->is_flooded &&
                           clock_now() - stream->last_active < POLLED_WHEN_IDLE;
        if (stream->has_pipe && polls != stream->is_polled) {
            fcntl(stream->pipe[0], F_SETFL, polls ? O_NONBLOCK : O_NONBLOCK | O_ASYNC);
            /* What is in the pipe already will raise no signal. */
            session.shared->doorbell += !polls;
        }
        stream->is_polled = polls;
        polls_any |= polls;
    }
    return polls_any;
}

bool capture_adopt_pipe(Capture *capture, size_t index, pid_t process, int descriptor)
{
    CapturedStream *stream = &capture->streams[index];
    struct stat status;
    const int reader = descriptor_open_from(process, descriptor, O_RDONLY | O_NONBLOCK);
    if (reader < 0)
        return false;
    if (fstat(reader, &status) != 0 || !S_ISFIFO(status.st_mode)) {
        close(reader);
        return false;
    }
    capture_pump(capture);
    if (stream->has_pipe) {
        close(stream->pipe[0]);
        close(stream->pipe[1]);
    }
    stream->pipe[0] = reader;
    stream->pipe[1] = descriptor_open_from(0, reader, O_WRONLY);
    if (stream->mode == CAPTURE_QUIET)
        stream->mode = CAPTURE_HOLD;
    return prepare_pipe(capture->destinations, stream, index);
}

void capture_mark(Capture *capture)
{
    capture_pump(capture);
    for (CapturedStream *stream = capture->streams; stream < capture->streams + STREAM_COUNT; stream++) {
        if (stream->mode == CAPTURE_COPY)
            empty(stream);
        else if (stream->mode != CAPTURE_OFF)
            stream->mark = spool_size(stream);
    }
}

void capture_mark_at(Capture *capture, const int32_t *printed)
{
    for (size_t i = 0; i < STREAM_COUNT; i++) {
        if (capture->streams[i].mode == CAPTURE_QUIET && printed[i] >= 0)
            capture->streams[i].mark = printed[i];
    }
}

uint64_t capture_peek(Capture *capture, Text *output)
{
    capture_pump(capture);
    off_t lengths[STREAM_COUNT];
    for (size_t i = 0; i < STREAM_COUNT; i++) {
        const CapturedStream *stream = &capture->streams[i];
        const off_t size = stream->mode == CAPTURE_OFF ? 0 : spool_size(stream);
        lengths[i] = size > stream->mark ? size - stream->mark : 0;
    }
    uint64_t dropped = 0;
    for (size_t i = 0; i < STREAM_COUNT; i++) {
        const CapturedStream *stream = &capture->streams[i];
        /* A flood on one stream leaves room for the other. */
        const off_t other = lengths[1 - i] < KEPT_AT_EACH_END ? lengths[1 - i] : KEPT_AT_EACH_END;
        const off_t each_end = KEPT_AT_EACH_END - other / 2;
        const off_t middle = lengths[i] - 2 * each_end;
        text_add_file_part(output, stream->spool, stream->mark, (size_t)(middle > 0 ? each_end : lengths[i]));
        if (middle > 0) {
            text_printf(output, "\n[%" PRId64 " bytes left out]\n", (int64_t)middle);
            text_add_file_part(output, stream->spool, stream->mark + each_end + middle, (size_t)each_end);
            dropped += (uint64_t)middle;
        }
    }
    return dropped;
}

uint64_t capture_take(Capture *capture, Text *output)
{
    const uint64_t dropped = capture_peek(capture, output);
    capture_mark(capture);
    return dropped;
}

bool capture_read_held(Capture *capture, Text *output)
{
    capture_pump(capture);
    const CapturedStream *stream = &capture->streams[0];
    if (stream->mode >= CAPTURE_HOLD)
        text_add_file_part(output, stream->spool, 0, (size_t)spool_size(stream));
    return stream->mode >= CAPTURE_HOLD;
}

void capture_stop_holding(Capture *capture)
{
    capture_pump(capture);
    for (size_t i = 0; i < STREAM_COUNT; i++) {
        CapturedStream *stream = &capture->streams[i];
        if (stream->mode != CAPTURE_HOLD)
            continue;
        show_spool(capture->destinations, stream, i);
        if (stream->has_pipe)
            stream->mode = CAPTURE_COPY;
    }
}

void capture_discard_stream(Capture *capture, size_t index)
{
    capture_pump(capture);
    empty(&capture->streams[index]);
}

void capture_release(Capture *capture)
{
    capture_pump(capture);
    for (size_t i = 0; i < STREAM_COUNT; i++)
        show_spool(capture->destinations, &capture->streams[i], i);
    capture_discard(capture);
}

/* Ceedling counts Unity's results by these words, anywhere in a line of either stream. */
static void add_quoted(Text *quoted, const char *line, size_t length)
{
    const bool is_unity = strcmp(session.run.framework, "unity") == 0;
    text_add(quoted, "| ");
    for (const char *end = line + length, *colon; line < end; line = colon) {
        colon = is_unity ? memchr(line, ':', (size_t)(end - line)) : NULL;
        colon = colon != NULL ? colon + 1 : end;
        text_add_bytes(quoted, line, (size_t)(colon - line));
        if (colon < end && (plain_after(colon, "FAIL") != NULL || plain_after(colon, "PASS") != NULL ||
                            plain_after(colon, "IGNORE") != NULL))
            text_add(quoted, " ");
    }
    text_add(quoted, "\n");
}

/* A line that is longer than a chunk is quoted in pieces. */
static void quote_spool(const CapturedStream *stream)
{
    Text chunk = {0};
    Text quoted = {0};
    const off_t size = spool_size(stream);
    for (off_t start = 0; start < size;) {
        text_truncate(&chunk, 0);
        text_truncate(&quoted, 0);
        text_add_file_part(&chunk, stream->spool, start, CHUNK);
        if (chunk.length == 0)
            break;
        const char *last_break = start + CHUNK < size ? memrchr(chunk.bytes, '\n', chunk.length) : NULL;
        if (last_break != NULL)
            text_truncate(&chunk, (size_t)(last_break - chunk.bytes) + 1);
        for (size_t at = 0; at < chunk.length;) {
            const size_t length = strcspn(chunk.bytes + at, "\n");
            add_quoted(&quoted, chunk.bytes + at, length);
            at += length + 1;
        }
        console_say(TONE_PLAIN, "%s", text_string(&quoted));
        start += (off_t)chunk.length;
    }
    text_release(&quoted);
    text_release(&chunk);
}

void capture_quote(Capture *capture)
{
    capture_pump(capture);
    for (size_t i = 0; i < STREAM_COUNT; i++) {
        if (capture->streams[i].mode >= CAPTURE_HOLD)
            quote_spool(&capture->streams[i]);
    }
    capture_discard(capture);
}

void capture_discard(Capture *capture)
{
    capture_pump(capture);
    for (CapturedStream *stream = capture->streams; stream < capture->streams + STREAM_COUNT; stream++) {
        empty(stream);
        stream->mode = CAPTURE_OFF;
    }
}

/* It lasts as long as the last writer does, who would otherwise die of SIGPIPE. */
static void start_forwarder(int pipe, int destination)
{
    sigset_t mask;
    signal_block_all(&mask);
    if (process_copy(0) != 0) {
        sigprocmask(SIG_SETMASK, &mask, NULL);
        return;
    }
    files_stop_recording();
    fcntl(pipe, F_SETFL, 0);
    dup2(pipe, STDIN_FILENO);
    dup2(destination, STDOUT_FILENO);
    closefrom(STDERR_FILENO);
    (void)!chdir("/");
    execle("/bin/cat", "cat", (char *)NULL, (char *[]){NULL});
    _exit(1);
}

void capture_close(Capture *capture)
{
    for (size_t i = 0; i < STREAM_COUNT; i++) {
        CapturedStream *stream = &capture->streams[i];
        if (!stream->has_pipe)
            continue;
        close(stream->pipe[1]);
        struct pollfd state = {.fd = stream->pipe[0]};
        const bool has_writers = poll(&state, 1, 0) >= 0 && (state.revents & POLLHUP) == 0;
        pump_pipe(capture->destinations, stream, i);
        if (has_writers && stream->has_pipe)
            start_forwarder(stream->pipe[0], STDOUT_FILENO + (int)i);
        stream->has_pipe = false;
    }
}
