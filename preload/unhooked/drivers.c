#include "preload/unhooked/drivers.h"

#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/contract/variables.h"
#include "preload/unhooked/test_index.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { MOST_OWN_ARGUMENTS = 256, CHUNK = 64 * 1024 };

/* Points at `argc`, which the arguments follow. */
extern void *__libc_stack_end;

static pid_t driver_process;

/* In ctest: what the library has to say in tests whose output ctest matches against patterns. */
static struct {
    int descriptor;
    char path[48];
} side_log;

static void print_side_log(void)
{
    Text chunk = {0};
    for (off_t at = 0; getpid() == driver_process; at += (off_t)chunk.length) {
        text_truncate(&chunk, 0);
        text_add_file_part(&chunk, side_log.descriptor, at, CHUNK);
        if (chunk.length == 0 || !write_unnoticed(STDERR_FILENO, chunk.bytes, chunk.length))
            break;
    }
    text_release(&chunk);
}

void driver_prepare(Driver driver, char *const *words)
{
    driver_process = getpid();
    test_index_prepare(driver, words);
    if (driver != DRIVER_CTEST)
        return;
    side_log.descriptor = descriptor_move_aside(memfd_create("librepeat", MFD_CLOEXEC));
    snprintf(side_log.path, sizeof side_log.path, "/proc/%d/fd/%d", (int)driver_process, side_log.descriptor);
    atexit(print_side_log);
}

/* ctest gives a test one pipe for both streams. A command that discovers tests may be the test's own. */
static DriverTest ctest_test(Arena *arena, char *const *arguments, char *const *environment,
                             bool has_one_output)
{
    DriverTest test = {.terms.driver = DRIVER_CTEST};
    test.is_test =
        has_one_output && test_index_find(arena, arguments, environment, &test.terms) != NOT_LISTED;
    if (driver_terms_have_patterns(&test.terms))
        test.terms.side_log = side_log.path;
    return test;
}

/*
 * ninja, which may yet regenerate the list, must not be taken for a test. meson sets a variable for its tests
 * from version 1.5 on, and has always given each a session of its own.
 */
static DriverTest meson_test(Arena *arena, char *const *arguments, char *const *environment)
{
    static const char variable[] = "MESON_TEST_ITERATION";
    DriverTest test = {.terms.driver = DRIVER_MESON};
    test.is_test =
        (environment_value(environment, variable) != NULL && environment_value(environ, variable) == NULL) ||
        (getsid(0) == getpid() && getpid() != driver_process);
    test.may_print_tap =
        test.is_test &&
        (test_index_find(arena, arguments, environment, &test.terms) != LISTED || test.terms.reads_tap);
    return test;
}

static bool words_equal(char *const *first, char *const *second)
{
    while (*first != NULL && *second != NULL && plain_equal(*first, *second)) {
        first++;
        second++;
    }
    return *first == NULL && *second == NULL;
}

/* Every driver script of the parallel harness is called as `DRIVER OPTION... -- TEST`. */
static DriverTest automake_test(char *const *own, char *const *arguments)
{
    char *const *command = driver_find_word(own, "--");
    const char *expects_failure = driver_option(own, "--expect-failure");
    return (DriverTest){
        .is_test = command != NULL && words_equal(command + 1, arguments),
        .may_print_tap = !driver_runs_script(own, "test-driver"),
        .terms = {.driver = DRIVER_AUTOMAKE,
                  .expects_failure = expects_failure != NULL && plain_equal(expects_failure, "yes"),
                  .reads_tap =
                      driver_runs_script(own, "tap-driver.sh") || driver_runs_script(own, "tap-driver.pl")}};
}

/* Whether `path` ends with one of the names that stand in `recipe` between `opening` and the next quote. */
static bool recipe_lists(const char *recipe, const char *opening, const char *path)
{
    const char *name = strstr(recipe, opening);
    if (name == NULL)
        return false;
    const size_t path_length = strlen(path);
    for (name += strlen(opening); *name != '\0' && *name != '\'' && *name != '"';) {
        const size_t length = strcspn(name, " \t'\"");
        const char *tail = path + path_length - length;
        if (length > 0 && length <= path_length && strncmp(tail, name, length) == 0 &&
            (tail == path || tail[-1] == '/'))
            return true;
        name += length + strspn(name + length, " \t");
    }
    return false;
}

/* The serial harness is a loop in one recipe, which puts the test last on its command line. */
static DriverTest serial_automake_test(const char *recipe, char *const *arguments)
{
    while (arguments[1] != NULL)
        arguments++;
    const char *loop = strstr(recipe, "${dir}$tst");
    if (!recipe_lists(recipe, "list='", *arguments))
        return (DriverTest){0};
    return (DriverTest){
        .is_test = true,
        .terms = {.driver = DRIVER_AUTOMAKE, .expects_failure = recipe_lists(loop, "case \"", *arguments)}};
}

/* A shell's `shift` rearranges argv, but leaves its strings as the kernel laid them out. */
static void list_own_arguments(char *arguments[MOST_OWN_ARGUMENTS + 1])
{
    const size_t count = *(const size_t *)__libc_stack_end;
    char *word = ((char **)__libc_stack_end)[1];
    for (size_t i = 0; i < count && i < MOST_OWN_ARGUMENTS && word != NULL; i++) {
        arguments[i] = word;
        word += strlen(word) + 1;
    }
}

static bool is_serial_harness(char *const *own)
{
    return own[1] != NULL && own[2] != NULL && plain_equal(own[1], "-c") &&
           strstr(own[2], "${dir}$tst") != NULL;
}

bool driver_may_start_tests(void)
{
    char *own[MOST_OWN_ARGUMENTS + 1] = {NULL};
    list_own_arguments(own);
    const Driver driver = driver_of_command(own);
    return driver == DRIVER_NONE ? is_serial_harness(own) : driver != DRIVER_MAKE;
}

DriverTest driver_test_of(Arena *arena, char *const *arguments, char *const *environment, bool has_one_output)
{
    char *own[MOST_OWN_ARGUMENTS + 1] = {NULL};
    list_own_arguments(own);
    switch (driver_of_command(own)) {
    case DRIVER_CTEST:
        return ctest_test(arena, arguments, environment, has_one_output);
    case DRIVER_MESON:
        return meson_test(arena, arguments, environment);
    case DRIVER_AUTOMAKE:
        return automake_test(own, arguments);
    case DRIVER_PROVE:
        return (DriverTest){.is_test = environment_value(environment, "HARNESS_ACTIVE") != NULL,
                            .may_print_tap = true,
                            .terms = {.driver = DRIVER_PROVE, .reads_tap = true}};
    default:
        return is_serial_harness(own) ? serial_automake_test(own[2], arguments) : (DriverTest){0};
    }
}
