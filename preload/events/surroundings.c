#include "preload/events/surroundings.h"

#include "preload/base/arena.h"
#include "preload/base/files.h"
#include "preload/contract/next_command.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

enum { MOST_ANCESTORS = 32, LONGEST_VARIABLE = 4096 };

static const char drivers[] = "ctest,make,gmake,meson,ninja,prove,repeat-run";
static const char wrappers[] = "sh,bash,dash,env,timeout,time,xargs,test-driver,libtool";
/* Our own, and those that the shell and the drivers keep for themselves. */
static const char unneeded_prefixes[] =
    "REPEAT_,LIBREPEAT_,LD_PRELOAD=,MAKE,MFLAGS=,CTEST_,PWD=,OLDPWD=,SHLVL=,_=";
static const char secret_words[][12] = {"TOKEN", "SECRET", "PASSW", "CREDENTIAL", "KEY", "AUTH"};

static Arena arena;
static const char *start_folder;

void surroundings_note_start(void)
{
    char folder[PATH_MAX];
    start_folder = arena_string(&arena, getcwd(folder, sizeof folder));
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
    for (int depth = 0; depth < MOST_ANCESTORS && process > 0; depth++) {
        char path[32];
        char status[128];
        snprintf(path, sizeof path, "/proc/%d/stat", (int)process);
        if (!read_small_file(path, status, sizeof status))
            break;
        const char *open = strchr(status, '(');
        const char *close = strrchr(status, ')');
        if (open == NULL || close == NULL || strlen(close) < sizeof ") S ")
            break;
        const Span name = {open + 1, close};
        if (is_one_of(name, drivers))
            driver = process;
        else if (!is_one_of(name, wrappers) && !span_is_word(name, own_name))
            break;
        process = (pid_t)strtol(close + strlen(") S "), NULL, 10);
    }
    return driver;
}

/* The variables that the process started with, each ending in a NUL. */
static void read_environment(pid_t process, Text *variables)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/environ", (int)process);
    text_add_file(variables, path);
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

static bool is_worth_printing(const char *variable)
{
    for (Span rest = span_of(unneeded_prefixes); !span_is_empty(rest);) {
        const Span prefix = span_take_until(&rest, ',');
        if (strncmp(variable, prefix.start, span_length(prefix)) == 0)
            return false;
    }
    const char *sign = strchr(variable, '=');
    for (size_t i = 0; sign != NULL && i < sizeof secret_words / sizeof *secret_words; i++) {
        const char *word = strcasestr(variable, secret_words[i]);
        if (word != NULL && word < sign)
            return false;
    }
    /* repeat-run adds that option itself. */
    return sign != NULL && strlen(variable) <= LONGEST_VARIABLE &&
           strncmp(variable, "ASAN_OPTIONS=verify_asan_link_order=0", LONGEST_VARIABLE) != 0;
}

static const char *other_preloads(const Text *environment)
{
    Text others = {0};
    for (Span rest = whole(environment); !span_is_empty(rest);) {
        Span list = span_take_until(&rest, '\0');
        if (!span_take_prefix(&list, "LD_PRELOAD="))
            continue;
        for (const char *at = list.start; at < list.end;) {
            const size_t length = strcspn(at, ": ");
            const char *library = arena_copy(&arena, at, length);
            if (length > 0 && strstr(path_base_name(library), "librepeat") == NULL)
                text_printf(&others, "%s%s", others.length > 0 ? ":" : "", library);
            at += length + 1;
        }
    }
    const char *kept = arena_string(&arena, text_string(&others));
    text_release(&others);
    return kept;
}

static void compare_with_driver(Surroundings *found, pid_t driver, const Text *own)
{
    Text inherited = {0};
    read_environment(driver, &inherited);
    for (Span rest = whole(own); inherited.length > 0 && !span_is_empty(rest);) {
        const char *variable = span_take_until(&rest, '\0').start;
        if (holds(&inherited, variable) || !is_worth_printing(variable))
            continue;
        found->variables = arena_grow(&arena, found->variables, found->variable_count, sizeof variable);
        found->variables[found->variable_count++] = arena_string(&arena, variable);
    }
    text_release(&inherited);

    /* The other drivers change their own folder as they go. */
    char path[32];
    char name[32] = "";
    char folder[PATH_MAX] = "";
    snprintf(path, sizeof path, "/proc/%d/comm", (int)driver);
    const bool stays_put = read_small_file(path, name, sizeof name) && strcmp(name, "repeat-run\n") == 0;
    snprintf(path, sizeof path, "/proc/%d/cwd", (int)driver);
    if (start_folder != NULL &&
        (!stays_put || readlink(path, folder, sizeof folder - 1) < 0 || strcmp(folder, start_folder) != 0))
        found->folder = start_folder;
}

const Surroundings *surroundings(void)
{
    static Surroundings found;
    if (found.other_preloads != NULL)
        return &found;
    Text own = {0};
    read_environment(getpid(), &own);
    found.other_preloads = other_preloads(&own);
    const pid_t driver = find_driver();
    if (driver != 0)
        compare_with_driver(&found, driver, &own);
    text_release(&own);
    return &found;
}

void surroundings_add_to_command(Text *command)
{
    const Surroundings *found = surroundings();
    if (found->folder != NULL)
        command_add_folder(command, found->folder);
    for (size_t i = 0; i < found->variable_count; i++) {
        Span value = span_of(found->variables[i]);
        const Span name = span_take_until(&value, '=');
        command_add_variable(command, name, value.start);
    }
}
