#include "preload/events/console.h"

#include "preload/base/files.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define PREFIX "repeat: "
#define ERASE_LINE "\r\033[K"

enum { USUAL_WIDTH = 80 };

static int output = STDERR_FILENO;
static const char *output_file;
static bool live_line_shown;
static bool holds_lines;
static Text held_lines;

void console_use_descriptor(int descriptor)
{
    output = descriptor;
}

void console_use_file(const char *path)
{
    output_file = path;
}

static void write_lines(const Text *lines)
{
    /* Opened each time, so that no test finds a descriptor of ours. */
    const int file = output_file != NULL ? open(output_file, O_WRONLY | O_APPEND | O_CLOEXEC) : output;
    write_unnoticed(file, text_string(lines), lines->length);
    if (output_file != NULL && file >= 0)
        close(file);
}

void console_hold_lines(void)
{
    holds_lines = true;
}

void console_release_lines(void)
{
    if (held_lines.length > 0)
        write_lines(&held_lines);
    text_release(&held_lines);
    holds_lines = false;
}

void console_take_over(void)
{
    output = STDERR_FILENO;
    holds_lines = false;
    held_lines = (Text){0};
}

bool console_is_terminal(void)
{
    const char *terminal = getenv("TERM");
    return output_file == NULL && isatty(output) && (terminal == NULL || strcmp(terminal, "dumb") != 0);
}

static bool wants_colour(void)
{
    const char *no_colour = getenv("NO_COLOR");
    return (no_colour == NULL || no_colour[0] == '\0') && console_is_terminal();
}

static void add_harmless(Text *line, const char *bytes, size_t length)
{
    for (size_t at = 0; at < length;) {
        const size_t character = bytes[at] == '\t' ? 1 : printable_length(bytes + at, length - at);
        if (character == 0)
            text_printf(line, "\\x%02x", (unsigned char)bytes[at++]);
        text_add_bytes(line, bytes + at, character);
        at += character;
    }
}

static void say(Tone tone, const char *label, const char *format, va_list arguments)
    __attribute__((format(printf, 3, 0)));

static void say(Tone tone, const char *label, const char *format, va_list arguments)
{
    static const char colours[][8] = {"\033[2m", "\033[32m", "\033[33m", "\033[31m"};
    const bool coloured = wants_colour();
    Text message = {0};
    text_add(&message, label);
    text_vprintf(&message, format, arguments);

    Text lines = {0};
    for (const char *at = text_string(&message); *at != '\0';) {
        const size_t length = strcspn(at, "\n");
        text_add(&lines, coloured ? colours[tone] : "");
        text_add(&lines, PREFIX);
        add_harmless(&lines, at, length);
        text_add(&lines, coloured ? "\033[0m\n" : "\n");
        at += length + (at[length] == '\n');
    }
    console_clear_live();
    if (holds_lines)
        text_add_bytes(&held_lines, text_string(&lines), lines.length);
    else
        write_lines(&lines);
    text_release(&lines);
    text_release(&message);
}

void console_say(Tone tone, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(tone, "", format, arguments);
    va_end(arguments);
}

void console_warning(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(TONE_WARNING, "warning: ", format, arguments);
    va_end(arguments);
}

void console_error(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(TONE_BAD, "error: ", format, arguments);
    va_end(arguments);
}

/* A job in the background must not draw over the shell's prompt. */
static bool is_in_background(void)
{
    const pid_t foreground = tcgetpgrp(output);
    return foreground > 0 && foreground != getpgrp();
}

void console_show_live(const char *line)
{
    if (!console_is_terminal() || is_in_background())
        return;
    struct winsize size;
    const size_t width = ioctl(output, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : USUAL_WIDTH;
    Text shown = {0};
    text_add(&shown, ERASE_LINE PREFIX);
    add_harmless(&shown, line, strlen(line));
    /* A line that wraps could not be erased. */
    size_t end = strlen(ERASE_LINE) + width - 1;
    while (end < shown.length && utf8_character_length(shown.bytes + end, shown.length - end) == 0)
        end--;
    text_truncate(&shown, end);
    write_all(output, shown.bytes, shown.length);
    text_release(&shown);
    live_line_shown = true;
}

void console_clear_live(void)
{
    if (live_line_shown && !is_in_background())
        write_all(output, ERASE_LINE, strlen(ERASE_LINE));
    live_line_shown = false;
}
