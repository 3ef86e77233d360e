#include "inspect/run/say.h"

#include "preload/base/files.h"

#include <stdlib.h>
#include <unistd.h>

__attribute__((format(printf, 2, 0))) static void say_line(const char *label, const char *format,
                                                           va_list arguments)
{
    Text line = {0};
    text_printf(&line, "repeat: %s", label);
    text_vprintf(&line, format, arguments);
    text_add(&line, "\n");
    write_all(STDERR_FILENO, line.bytes, line.length);
    text_release(&line);
}

void say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_line("", format, arguments);
    va_end(arguments);
}

void give_up(int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_line("error: ", format, arguments);
    va_end(arguments);
    exit(status);
}
