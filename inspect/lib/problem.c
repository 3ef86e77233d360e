#include "inspect/lib/problem.h"

#include "inspect/lib/display.h"
#include "preload/base/status.h"

#include <stdarg.h>
#include <stdio.h>

void problem_note(Problem *problem, const char *path, const char *format, ...)
{
    if (problem_occurred(problem))
        return;
    const int used = snprintf(problem->text, sizeof problem->text, "%.*s: ", PATH_MAX, path);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem->text + used, sizeof problem->text - (size_t)used, format, arguments);
    va_end(arguments);
}

bool problem_occurred(const Problem *problem)
{
    return problem->text[0] != '\0';
}

static void print(const char *prefix, const Problem *problem)
{
    fputs(prefix, stderr);
    terminal_put(stderr, problem->text);
    fputc('\n', stderr);
}

void problem_warn(const Problem *problem)
{
    if (problem_occurred(problem))
        print("repeat-inspect: warning: ", problem);
}

int problem_refuse(const Problem *problem)
{
    print("repeat-inspect: ", problem);
    return STATUS_BAD_INPUT;
}
