#include "inspect/sweep/progress.h"

#include "inspect/lib/display.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define PAUSE_ON_A_TERMINAL (100 * MILLISECOND)
#define PAUSE_IN_A_LOG (60 * SECOND)

enum { USUAL_WIDTH = 80 };

static bool line_is_live;

void add_time_span(Text *text, Nanoseconds span)
{
    const int64_t seconds = (span + SECOND / 2) / SECOND;
    if (span < 10 * SECOND)
        text_printf(text, span < SECOND ? "%.2f s" : "%.1f s", (double)span / SECOND);
    else if (seconds < 60)
        text_printf(text, "%" PRId64 " s", seconds);
    else if (seconds % 60 == 0)
        text_printf(text, "%" PRId64 " min", seconds / 60);
    else
        text_printf(text, "%" PRId64 " min %" PRId64 " s", seconds / 60, seconds % 60);
}

void progress_clear(void)
{
    if (line_is_live)
        fputs("\r\033[K", stderr);
    line_is_live = false;
}

void progress_say(const char *format, ...)
{
    Text raw = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&raw, format, arguments);
    va_end(arguments);
    Text line = {0};
    add_visible(&line, text_string(&raw), MANY_LINES);
    progress_clear();
    fprintf(stderr, "sweep: %s\n", text_string(&line));
    text_release(&line);
    text_release(&raw);
}

static void add_state(Text *line, const Sweep *sweep, Nanoseconds now)
{
    if (sweep->deadline == 0) {
        add_time_span(line, now - sweep->began);
        return;
    }
    size_t failing = 0;
    VECTOR_EACH (suspect, &sweep->suspects)
        failing += (*suspect)->state != SUSPECT_DOUBTED && (*suspect)->state != SUSPECT_CLEARED;
    add_time_span(line, now < sweep->deadline ? sweep->deadline - now : 0);
    text_printf(line, " left, %" PRIu64 " attempts, %zu failing", sweep->attempts, failing);
}

void progress_show(const Sweep *sweep, const char *activity, size_t other_jobs)
{
    static Nanoseconds last_shown;
    const bool is_terminal = isatty(STDERR_FILENO);
    const Nanoseconds now = clock_now();
    if (now - (last_shown != 0 ? last_shown : sweep->began) <
        (is_terminal ? PAUSE_ON_A_TERMINAL : PAUSE_IN_A_LOG))
        return;
    last_shown = now;
    Text line = {0};
    text_add(&line, "sweep: ");
    add_state(&line, sweep, now);
    text_add(&line, "; ");
    add_visible(&line, activity, ONE_LINE);
    if (other_jobs > 0)
        text_printf(&line, ", beside %zu more", other_jobs);
    /* A line that wraps could not be overwritten. */
    struct winsize window = {0};
    if (is_terminal)
        shorten(&line, (ioctl(STDERR_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col > 8 ? window.ws_col
                                                                                            : USUAL_WIDTH) -
                           4U);
    fprintf(stderr, is_terminal ? "\r%s\033[K" : "%s\n", text_string(&line));
    line_is_live = is_terminal;
    text_release(&line);
}
