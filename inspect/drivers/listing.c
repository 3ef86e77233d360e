#include "inspect/drivers/listing.h"

#include "preload/linux/process.h"

#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

bool listing_trusts(const char *folder)
{
    struct stat status;
    return stat(folder, &status) == 0 && status.st_uid == geteuid() && (status.st_mode & S_IWOTH) == 0;
}

json_t *listing_run(const char *folder, const char *const *words)
{
    FILE *output = fdopen(memfd_create("tests", MFD_CLOEXEC), "r");
    if (output == NULL)
        return NULL;
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addchdir_np(&actions, folder);
    posix_spawn_file_actions_adddup2(&actions, fileno(output), STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    pid_t child = 0;
    json_t *result = NULL;
    if (posix_spawnp(&child, words[0], &actions, NULL, (char *const *)words, environ) == 0 &&
        process_wait(child, 0) == 0) {
        rewind(output);
        /* A script that discovers tests may have printed lines before it. */
        for (long start = 0; result == NULL && !feof(output); start = ftell(output)) {
            result = json_loadf(output, JSON_DISABLE_EOF_CHECK, NULL);
            fseek(output, start, SEEK_SET);
            for (int byte = 0; byte != EOF && byte != '\n';)
                byte = getc(output);
        }
    }
    posix_spawn_file_actions_destroy(&actions);
    fclose(output);
    return result;
}

bool listing_set_command(Arena *arena, ListedTest *test, const json_t *words)
{
    for (size_t i = 0; json_is_string(json_array_get(words, i)); i++)
        vector_add_in(arena, &test->command,
                      arena_string(arena, json_string_value(json_array_get(words, i))));
    return test->command.count > 0;
}

Nanoseconds listing_limit(double seconds)
{
    const double year = 365 * 24 * 3600.0;
    return seconds > 0 && seconds < year ? (Nanoseconds)(seconds * (double)SECOND) : 0;
}

bool driver_list_tests(Arena *arena, const DriverCall *call, ListedTests *tests)
{
    return (call->driver == DRIVER_CTEST && ctest_list_tests(arena, call, tests)) ||
           (call->driver == DRIVER_MESON && meson_list_tests(arena, call, tests));
}

static const ListedTest *find_test(Arena *arena, const DriverCall *call, const char *program)
{
    ListedTests tests = {0};
    driver_list_tests(arena, call, &tests);
    VECTOR_EACH (test, &tests) {
        char resolved[PATH_MAX];
        if (realpath(test->command.items[0], resolved) != NULL && strcmp(resolved, program) == 0)
            return test;
    }
    return NULL;
}

static void add_command(Text *command, const DriverCall *call, const char *name)
{
    text_add(command, call->driver == DRIVER_CTEST ? "ctest --test-dir " : "meson test --no-rebuild -C ");
    text_add_shell_word(command, call->folder);
    if (call->driver == DRIVER_MESON) {
        text_add(command, " ");
        text_add_shell_word(command, name);
        return;
    }
    Text pattern = {0};
    for (text_add(&pattern, "^"); *name != '\0'; name++)
        text_printf(&pattern, "%s%c", strchr("^$.[]*+?()|\\", *name) != NULL ? "\\" : "", *name);
    text_add(&pattern, "$");
    text_add(command, " -R ");
    text_add_shell_word(command, text_string(&pattern));
    text_release(&pattern);
}

bool driver_add_command(Text *command, const char *program)
{
    char resolved[PATH_MAX];
    char folder[PATH_MAX];
    if (strchr(program, '/') == NULL || realpath(program, resolved) == NULL)
        return false;
    memcpy(folder, resolved, sizeof folder);
    char *const no_words[] = {NULL};
    const DriverCall calls[] = {{DRIVER_CTEST, "ctest", folder, no_words, false},
                                {DRIVER_MESON, NULL, folder, no_words, false}};
    Arena arena = {0};
    const ListedTest *test = NULL;
    for (char *slash; test == NULL && (slash = strrchr(folder, '/')) != NULL && slash != folder;) {
        *slash = '\0';
        for (size_t i = 0; test == NULL && i < COUNT_OF(calls) && listing_trusts(folder); i++) {
            test = find_test(&arena, &calls[i], resolved);
            if (test != NULL)
                add_command(command, &calls[i], test->name);
        }
    }
    arena_release(&arena);
    return test != NULL;
}
