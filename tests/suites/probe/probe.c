#include "probe.h"
#include "../outside.h"

#include "../scripted/script.h"
#include "repeat.h"
#include "states.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static char folder[PATH_MAX];
static const char *set_up_in;
static long start_number;

/* Returns the new size of the file. */
static long append(const char *name, const char *text)
{
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    const long size = outside_append(path, text);
    MUST(size >= 0);
    return size;
}

static void take_record(const char *step)
{
    const int error = errno;
    note("@ %s %lu %ld", step, (unsigned long)repeat_current_attempt(), start_number);
    note("errno %d", error);
    observe_descriptors();
    observe_handlers();
    observe_signals();
    observe_children();
    observe_process();
    states_observe(note);
    append("probe", record_take());
    errno = error;
}

static void set_up_if_due(const char *step)
{
    if (set_up_in != NULL && strcmp(set_up_in, step) == 0)
        states_set_up(getenv("STATES"));
}

int __real_main(int count, char **arguments, char **variables);
size_t __real_script_begin(ScriptCase *cases, const char *default_layout);
Request __real_script_call(const char *name);
Request __real_script_call_test(char letter, int index);
int __real_script_end(int failures);

int __wrap_main(int count, char **arguments, char **variables)
{
    const int error = errno;
    MUST(getcwd(folder, sizeof folder) != NULL);
    start_number = append("starts", ".");
    set_up_in = getenv("SET_UP_IN");
    states_begin();
    observe_start(arguments, variables);
    errno = error;
    take_record("main");
    return __real_main(count, arguments, variables);
}

/* The script leaves errno as it was, so that the next record shows what the framework and the library did. */
size_t __wrap_script_begin(ScriptCase *cases, const char *default_layout)
{
    const size_t count = __real_script_begin(cases, default_layout);
    set_up_if_due("main");
    errno = EDOM;
    return count;
}

Request __wrap_script_call(const char *name)
{
    take_record(name);
    set_up_if_due(name);
    const Request request = __real_script_call(name);
    errno = ERANGE;
    return request;
}

Request __wrap_script_call_test(char letter, int index)
{
    take_record((char[]){letter, '\0'});
    states_disturb();
    const Request request = __real_script_call_test(letter, index);
    errno = EILSEQ;
    return request;
}

int __wrap_script_end(int failures)
{
    take_record("after");
    states_end();
    return __real_script_end(failures);
}
