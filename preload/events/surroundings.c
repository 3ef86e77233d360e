#include "preload/events/surroundings.h"

#include "preload/base/arena.h"
#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/base/span.h"
#include "preload/linux/process_info.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <unistd.h>

enum { MOST_ANCESTORS = 32 };

static const char drivers[] = "ctest,make,gmake,meson,ninja,prove,repeat-run";
static const char wrappers[] = "sh,bash,dash,env,timeout,time,xargs,test-driver,libtool";

static Arena arena;
static const char *start_folder;
static Words command;

/* The kernel starts a script as its interpreter, with the script's path among the first arguments. */
static char *const *own_arguments(const RunEvent *run)
{
    char *const *words = run->arguments;
    const char *invoked = (const char *)getauxval(AT_EXECFN);
    char start[sizeof "#!"];
    for (size_t i = 1; invoked != NULL && words[i - 1] != NULL && words[i] != NULL; i++) {
        if (strcmp(words[i], invoked) == 0 && read_small_file(run->path, start, sizeof start) &&
            strcmp(start, "#!") == 0)
            return words + i + 1;
    }
    return words + (words[0] != NULL);
}

const Words *surroundings_note_start(const RunEvent *run)
{
    char folder[PATH_MAX];
    start_folder = arena_string(&arena, getcwd(folder, sizeof folder));
    command = (Words){0};
    words_add(&arena, &command, run->path);
    for (char *const *word = own_arguments(run); *word != NULL; word++)
        words_add(&arena, &command, *word);
    return &command;
}

const char *surroundings_folder(void)
{
    return start_folder;
}

static bool is_one_of(Span word, const char *list)
{
    for (Span rest = span_of(list); !span_is_empty(rest);) {
        if (span_equals_in_any_case(span_take_until(&rest, ','), word))
            return true;
    }
    return false;
}

/* The outermost driver that is above us with only shells and other drivers between; 0 when there is none. */
static pid_t find_driver(void)
{
    /* The process that the driver started has stayed, under our name, to guard the run. */
    char own_name[16] = "";
    prctl(PR_GET_NAME, own_name);
    pid_t driver = 0;
    pid_t process = getppid();
    ProcessInfo info;
    for (int depth = 0; depth < MOST_ANCESTORS && process_read(process, &info); depth++) {
        const Span name = span_of(info.name);
        if (is_one_of(name, drivers))
            driver = process;
        else if (!is_one_of(name, wrappers) && !span_is_word(name, own_name))
            break;
        process = info.parent;
    }
    return driver;
}

static Span whole(const Text *text)
{
    return (Span){text_string(text), text_string(text) + text->length};
}

static bool holds(const Text *environment, const char *variable)
{
    for (Span rest = whole(environment); !span_is_empty(rest);) {
        if (strcmp(span_take_until(&rest, '\0').start, variable) == 0)
            return true;
    }
    return false;
}

static bool was_set_by_driver(const char *variable, const Text *of_driver)
{
    return of_driver->length > 0 && !holds(of_driver, variable) && !variable_is_bookkeeping(variable);
}

/* Only repeat-run stays in the folder where the user typed the command. */
static bool is_in_users_folder(pid_t driver)
{
    ProcessInfo info;
    char folder[PATH_MAX];
    return process_read(driver, &info) && strcmp(info.name, "repeat-run") == 0 &&
           process_read_link(driver, "cwd", folder, sizeof folder) && strcmp(folder, start_folder) == 0;
}

const RedactedInvocation *surroundings(void)
{
    static RedactedInvocation found;
    if (found.program != NULL)
        return &found;
    const pid_t driver = find_driver();
    Invocation invocation = {.command = command};
    if (driver != 0 && start_folder != NULL && !is_in_users_folder(driver))
        invocation.folder = start_folder;
    Text own = {0};
    Text of_driver = {0};
    process_add_file(&own, getpid(), "environ");
    if (driver != 0)
        process_add_file(&of_driver, driver, "environ");
    for (Span rest = whole(&own); !span_is_empty(rest);) {
        const char *variable = span_take_until(&rest, '\0').start;
        if (plain_after(variable, "LD_PRELOAD=") != NULL || was_set_by_driver(variable, &of_driver))
            words_add(&arena, &invocation.environment, variable);
    }
    text_release(&of_driver);
    text_release(&own);
    found = invocation_redact(&arena, &invocation);
    return &found;
}
