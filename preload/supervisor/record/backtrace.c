#include "preload/supervisor/record/backtrace.h"

#include "preload/base/vector.h"
#include "preload/contract/debugger_request.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/process/hang_sample.h"
#include "preload/supervisor/process/inspector.h"
#include "preload/supervisor/process/process_tree.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

/* Unwinding takes far longer than a quick test, which in a hunt may fail thousands of times. */
enum { MOST_FAILURES_UNWOUND = 10 };

static const Progress *progress_of(const Stacks *stacks)
{
    return &session.shared->channels[stacks->channel].progress;
}

static pid_t child_of_step(const Stacks *stacks, pid_t process)
{
    const Progress *progress = progress_of(stacks);
    return progress->in_child && progress->phase >= PHASE_FIXTURE ? youngest_child_birth(process).id : 0;
}

static void take_sample(Stacks *stacks, pid_t process)
{
    stacks->obstacle = hang_sample_take(process, &stacks->sample);
    stacks->time = clock_now();
}

static void sample_hang(Stacks *stacks, pid_t hung)
{
    take_sample(stacks, hung);
    debugger_request(hung, hung);
}

void backtrace_sample_running(Stacks *stacks, pid_t process)
{
    const pid_t child = child_of_step(stacks, process);
    take_sample(stacks, child != 0 ? child : process);
}

void backtrace_sample_hang(Stacks *stacks, pid_t process)
{
    const pid_t child = child_of_step(stacks, process);
    sample_hang(stacks, child != 0 ? child : process);
}

void backtrace_sample_before_kill(Stacks *stacks, pid_t process)
{
    const pid_t child = child_of_step(stacks, process);
    if (child == 0)
        return;
    /* Sampling breaks off waits such as epoll_wait(), and the test must not go on from there and pass. */
    kill(child, SIGSTOP);
    sample_hang(stacks, child);
}

static void explain_missing_stack(const char *obstacle)
{
    static const char *explained;
    if (obstacle != explained)
        notice_warning("cannot show the stack of a test that timed out: %s", obstacle);
    explained = obstacle;
}

static void collect_hang(Stacks *stacks, Result result, Text *sample)
{
    const bool applies =
        stacks->time != 0 && stacks->time >= progress_of(stacks)->started && result == RESULT_TIMEOUT;
    if (applies && stacks->obstacle != NULL)
        explain_missing_stack(stacks->obstacle);
    else if (applies)
        text_add_bytes(sample, stacks->sample.bytes, stacks->sample.length);
    text_release(&stacks->sample);
    stacks->time = 0;
}

/* A test may have overwritten any of this, so its length is checked here and the rest by repeat-inspect. */
static void collect_crash(const Stacks *stacks, Result result, Text *sample)
{
    StackSample *all = session.shared->stack_samples;
    for (StackSample *crash = all; crash < all + STACK_SAMPLE_COUNT; crash++) {
        Nanoseconds claimed = crash->claimed;
        if (claimed == 0 || crash->finished != claimed || crash->channel != stacks->channel)
            continue;
        const uint64_t length = crash->length;
        const bool applies = sample->length == 0 && claimed >= progress_of(stacks)->started &&
                             (result == RESULT_CRASH || (crash->is_fatal && result != RESULT_TIMEOUT));
        if (applies && length <= sizeof crash->bytes)
            text_add_bytes(sample, crash->bytes, (size_t)length);
        /* Another job has taken the place meanwhile. */
        if (!atomic_compare_exchange_strong(&crash->claimed, &claimed, 0) && applies)
            text_truncate(sample, 0);
    }
}

static const char *take_field(char **cursor, const char *separator)
{
    const char *field = strsep(cursor, separator);
    return field != NULL && field[0] != '\0' ? field : NULL;
}

static long take_number(char **cursor)
{
    const char *field = take_field(cursor, "\t");
    return field != NULL ? strtol(field, NULL, 10) : 0;
}

typedef Vector(StackFrame) Frames;

/* The frames point into `lines`. */
static void read_frames(char *lines, Frames *frames)
{
    while (lines != NULL && *lines != '\0') {
        StackFrame frame = {.thread = (unsigned)take_number(&lines)};
        frame.function = take_field(&lines, "\t");
        frame.line = (int)take_number(&lines);
        frame.file = take_field(&lines, "\t");
        frame.module = take_field(&lines, "\n");
        vector_add(frames, frame);
    }
}

void backtrace_attach(TestEvent *event, Stacks *stacks, uint64_t earlier_failures)
{
    static Text text;
    static Frames frames;
    text_truncate(&text, 0);
    frames.count = 0;
    collect_hang(stacks, event->outcome.result, &text);
    collect_crash(stacks, event->outcome.result, &text);
    if (text.length == 0 || earlier_failures >= MOST_FAILURES_UNWOUND)
        return;
    inspector_ask("unwind", session.library, &text);
    if (text.length > 0)
        read_frames(text.bytes, &frames);
    event->frames = frames.items;
    event->frame_count = frames.count;
}
