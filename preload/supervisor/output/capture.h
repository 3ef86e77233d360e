/* The program's stdout and stderr, for the attempts in which they do not go straight to their destination. */
#ifndef REPEAT_SUPERVISOR_OUTPUT_CAPTURE_H
#define REPEAT_SUPERVISOR_OUTPUT_CAPTURE_H

#include "preload/supervisor/output/destinations.h"

typedef enum CaptureMode {
    CAPTURE_OFF,
    CAPTURE_COPY,  /* shown at once, and kept for the events */
    CAPTURE_HOLD,  /* shown if the program goes on from this attempt */
    CAPTURE_QUIET, /* likewise, but written straight to the spool, so that the supervisor is not woken */
} CaptureMode;

typedef struct CapturedStream {
    CaptureMode mode;
    bool has_spool;
    bool has_pipe;
    int spool;
    int pipe[2];
    off_t mark;     /* where the present test's output starts */
    bool is_polled; /* data in the pipe raises no signal */
    bool is_flooded;
    Nanoseconds last_active;
} CapturedStream;

/* With its destinations set, a zeroed Capture is off and ready. Its descriptors are made when first needed,
 * and then stay. */
typedef struct Capture {
    Destinations *destinations;
    CapturedStream streams[STREAM_COUNT];
} Capture;

/* Whether the stdout of `process` leads to the destination, directly or through `capture`. */
bool capture_sees_stdout(const Capture *capture, FileIdentity found);

/* Empties the capture and fills in `sinks`. Streams with one destination share a sink, to keep their order.
 */
void capture_begin(Capture *capture, CaptureMode output, CaptureMode errors, Sink *sinks);
/*
 * Hides what a new start prints on its way to the unit, wherever the streams lead by then. It uses pipes, so
 * that a child or a duplicate that main() makes can still print afterwards.
 */
void capture_begin_new_start(Capture *capture, Sink *sinks);
void capture_pump(Capture *capture);
/*
 * Call before waiting. Nobody waits for output that is held back, so while some trickles in, it wakes no
 * supervisor. True if capture_pump() must then be called again within a few milliseconds.
 */
bool capture_poll_if_busy(Capture *capture);
/* Makes a pipe of `process` the one for stream number `index`, since the process cannot open ours. */
bool capture_adopt_pipe(Capture *capture, size_t index, pid_t process, int descriptor);
void capture_mark(Capture *capture);
/* For a quiet attempt, which has run on since it had printed so much to each stream. -1 leaves a mark as it
 * is. */
void capture_mark_at(Capture *capture, const int32_t *printed);
/* Adds what was printed since the mark, or its two ends. Returns how many bytes it left out. */
uint64_t capture_take(Capture *capture, Text *output);
/* The same, leaving the mark where it is. */
uint64_t capture_peek(Capture *capture, Text *output);
/* Adds all of the attempt's stdout. False unless that has been held back. */
bool capture_read_held(Capture *capture, Text *output);
/* Shows what has been held back, and from now on shows output at once. */
void capture_stop_holding(Capture *capture);

void capture_discard_stream(Capture *capture, size_t index);

/* Each of these ends the capture. */
void capture_release(Capture *capture);
/* As the library's own lines, which no reader of a machine format takes for results. */
void capture_quote(Capture *capture);
void capture_discard(Capture *capture);

/* At the end of the run. What the tests have left running can still print afterwards, as it could without us.
 */
void capture_close(Capture *capture);

#endif
