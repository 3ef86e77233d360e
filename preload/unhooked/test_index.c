#include "preload/unhooked/test_index.h"

#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/base/vector.h"
#include "preload/contract/installation.h"
#include "preload/hooking/module.h"
#include "preload/linux/process.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* Only address space: the pages are taken as they are filled. */
enum { LARGEST_INDEX = 64 * 1024 * 1024 };

/* Shared, because a driver that forks first asks in a child. */
typedef struct Store {
    Key asked_for; /* the folder; 0 until the first time */
    bool has_index;
    _Alignas(TestIndex) char bytes[LARGEST_INDEX];
} Store;

static Store *store;
static Driver own_driver;
static pid_t driver_process;
/* A dashboard's script chooses the build folder, and builds the tests, while ctest runs. */
static bool is_dashboard;

static _Noreturn void become_inspector(Arena *arena, int output, const char *folder)
{
    char library[PATH_MAX];
    char process[16];
    snprintf(process, sizeof process, "%d", (int)driver_process);
    const char *inspector = realpath(module_own()->l_name, library) == NULL
                                ? NULL
                                : own_program(arena, library, "repeat-inspect");
    Vector(char *) environment = {0};
    for (char **entry = environ; *entry != NULL; entry++) {
        if (plain_after(*entry, "LD_PRELOAD=") == NULL)
            vector_add_in(arena, &environment, *entry);
    }
    vector_add_in(arena, &environment, NULL);
    dup2(output, STDOUT_FILENO);
    dup2(open("/dev/null", O_WRONLY | O_CLOEXEC), STDERR_FILENO);
    /* Unlike execve(), this does not come back to our hooks. */
    const char *const words[] = {inspector, "driver-tests", process, folder, NULL};
    if (inspector != NULL)
        fexecve(open(inspector, O_PATH | O_CLOEXEC), (char *const *)words, environment.items);
    _exit(1);
}

/* `folder` is NULL for the one that the driver was started for. */
static void fetch(const char *folder)
{
    const Key key = key_of(folder != NULL ? folder : "");
    int ends[2];
    if (store->asked_for == key || pipe2(ends, O_CLOEXEC) != 0)
        return;
    store->asked_for = key;
    Arena arena = {0};
    SignalBlock block;
    signal_block_begin(&block);
    const pid_t child = process_copy(0);
    if (child == 0) {
        sigprocmask(SIG_SETMASK, &block.mask, NULL);
        become_inspector(&arena, ends[1], folder);
    }
    close(ends[1]);
    size_t size = 0;
    for (ssize_t count; (count = read(ends[0], store->bytes + size, LARGEST_INDEX - size)) > 0;)
        size += (size_t)count;
    close(ends[0]);
    const bool is_whole = child > 0 && process_wait(child, 0) == 0 && size < LARGEST_INDEX;
    if (size > 0)
        store->has_index = is_whole;
    signal_block_end(&block);
}

static bool has_option(char *const *words, const char *const *prefixes, size_t count)
{
    for (words++; *words != NULL; words++) {
        for (size_t i = 0; i < count; i++) {
            if (plain_after(*words, prefixes[i]) != NULL)
                return true;
        }
    }
    return false;
}

void test_index_prepare(Driver driver, char *const *words)
{
    static const char *const runs_no_tests[] = {
        "-N",       "--show-only",    "--version",   "--help", "--list-presets",
        "--launch", "--print-labels", "--instrument"};
    static const char *const dashboards[] = {"-S",          "--script",     "-D",
                                             "--dashboard", "-T",           "--test-action",
                                             "-M",          "--test-model", "--build-and-test"};
    if (driver == DRIVER_CTEST && has_option(words, runs_no_tests, COUNT_OF(runs_no_tests)))
        return;
    own_driver = driver;
    driver_process = getpid();
    is_dashboard = driver == DRIVER_CTEST && has_option(words, dashboards, COUNT_OF(dashboards));
    store =
        mmap(NULL, sizeof *store, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (store == MAP_FAILED)
        store = NULL;
    /* Later this would count against the first test's limit. meson may yet regenerate its list. */
    if (store != NULL && driver == DRIVER_CTEST && !is_dashboard)
        fetch(NULL);
}

static bool holds_variable(char *const *environment, const char *variable)
{
    while (*environment != NULL && strcmp(*environment, variable) != 0)
        environment++;
    return *environment != NULL;
}

/* Tests with one command differ in their folders or their variables. */
static int likeness(const struct TestIndexEntry *entry, Key folder, char *const *environment)
{
    int score = entry->folder == folder ? INT_MAX / 2 : 0;
    for (const char *at = store->bytes + entry->variables; *at != '\0'; at += strlen(at) + 1)
        score += holds_variable(environment, at) ? 1 : -1;
    return score;
}

static bool patterns_equal(const DriverTerms *first, const DriverTerms *second)
{
    for (size_t i = 0; i < OUTPUT_RULE_COUNT; i++) {
        const char *one = first->patterns[i];
        const char *other = second->patterns[i];
        if (one == NULL || other == NULL ? one != other : strcmp(one, other) != 0)
            return false;
    }
    return true;
}

/* For tests that cannot be told apart. If they are judged differently, only a single attempt suits both. */
static void merge(DriverTerms *terms, const DriverTerms *other)
{
    terms->expects_failure |= other->expects_failure || terms->reads_tap != other->reads_tap ||
                              terms->skip_status != other->skip_status || !patterns_equal(terms, other);
    if (terms->limit != other->limit)
        terms->limit = 0;
    if (terms->declarations == NULL)
        terms->declarations = other->declarations;
}

static bool find_command(Arena *arena, Key command, Key folder, char *const *environment, DriverTerms *terms)
{
    const TestIndex *index = (const TestIndex *)store->bytes;
    int best = INT_MIN;
    for (const struct TestIndexEntry *entry = index->entries; entry < index->entries + index->count;
         entry++) {
        const int score = entry->command == command ? likeness(entry, folder, environment) : INT_MIN;
        if (entry->command != command || score < best)
            continue;
        const DriverTerms found = driver_terms_read(arena, store->bytes + entry->terms);
        if (score == best)
            merge(terms, &found);
        else
            *terms = found;
        best = score;
    }
    terms->process = driver_process;
    return best != INT_MIN;
}

/* Both drivers may put a wrapper before the command, and meson may put arguments after it. */
static bool find(Arena *arena, char *const *arguments, Key folder, char *const *environment,
                 DriverTerms *terms)
{
    size_t count = 0;
    while (arguments[count] != NULL)
        count++;
    for (size_t length = count; store->has_index && length > 0; length--) {
        for (size_t start = own_driver == DRIVER_MESON ? 0 : count - length; start + length <= count;
             start++) {
            if (find_command(arena, driver_command_key(arguments + start, length), folder, environment,
                             terms))
                return true;
        }
    }
    return false;
}

Listed test_index_find(Arena *arena, char *const *arguments, char *const *environment, DriverTerms *terms)
{
    char folder[PATH_MAX];
    if (store == NULL || getcwd(folder, sizeof folder) == NULL)
        return NOT_LISTED;
    if (own_driver == DRIVER_MESON)
        fetch(NULL);
    const char *const places[] = {folder, arguments[0]};
    for (size_t i = 0; !find(arena, arguments, key_of(folder), environment, terms); i++) {
        if (!is_dashboard || i == COUNT_OF(places))
            return store->has_index || is_dashboard ? NOT_LISTED : NO_LIST;
        fetch(places[i]);
    }
    return LISTED;
}
