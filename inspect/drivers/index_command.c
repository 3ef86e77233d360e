/*
 * repeat-inspect driver-tests PID [FOLDER] prints a TestIndex of the driver that runs as PID. With FOLDER,
 * the index is of the build tree around that folder, and not of the one that the driver was started for.
 */
#include "inspect/commands.h"
#include "inspect/drivers/listing.h"
#include "preload/base/files.h"
#include "preload/base/status.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static char *process_link(Arena *arena, const char *process, const char *name)
{
    char link[64];
    char target[PATH_MAX];
    snprintf(link, sizeof link, "/proc/%.16s/%s", process, name);
    return arena_string(arena, realpath(link, target));
}

static char *const *process_words(Arena *arena, const char *process)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%.16s/cmdline", process);
    Text line = {0};
    text_add_file(&line, path);
    Vector(char *) words = {0};
    for (size_t at = 0; at < line.length; at += strlen(line.bytes + at) + 1)
        vector_add_in(arena, &words, arena_string(arena, line.bytes + at));
    vector_add_in(arena, &words, NULL);
    text_release(&line);
    return words.items;
}

/* Projects have test programs of their own called ctest, which must not be run to get a list. */
static bool belongs_to_cmake(const char *ctest)
{
    const char *name = path_base_name(ctest);
    char cmake[2 * PATH_MAX];
    snprintf(cmake, sizeof cmake, "%.*scmake%s", (int)(name - ctest), ctest,
             name + strnlen(name, strlen("ctest")));
    return access(cmake, X_OK) == 0;
}

/* The outermost of the folders around `start` that lead ctest down to it. */
static const char *top_of_build_tree(Arena *arena, const char *start)
{
    const char *top = NULL;
    char *folder = arena_string(arena, start);
    for (char *slash; (slash = strrchr(folder, '/')) != NULL; *slash = '\0') {
        char path[2 * PATH_MAX];
        snprintf(path, sizeof path, "%s/CTestTestfile.cmake", folder);
        if (access(path, F_OK) == 0 && listing_trusts(folder))
            top = arena_string(arena, folder);
    }
    return top;
}

static void print_index(ListedTests *tests)
{
    Text strings = {0};
    const uint64_t count = tests->count;
    const uint64_t start = sizeof(TestIndex) + count * sizeof(struct TestIndexEntry);
    fwrite(&count, sizeof count, 1, stdout);
    VECTOR_EACH (test, tests) {
        char folder[PATH_MAX];
        struct TestIndexEntry entry = {.command =
                                           driver_command_key(test->command.items, test->command.count),
                                       .folder = realpath(test->folder, folder) != NULL ? key_of(folder) : 0,
                                       .terms = start + strings.length};
        driver_terms_write(&strings, &test->terms);
        text_add_bytes(&strings, "", 1);
        entry.variables = start + strings.length;
        VECTOR_EACH (variable, &test->variables)
            text_add_bytes(&strings, *variable, strlen(*variable) + 1);
        text_add_bytes(&strings, "", 1);
        fwrite(&entry, sizeof entry, 1, stdout);
    }
    fwrite(text_string(&strings), 1, strings.length, stdout);
    text_release(&strings);
}

int command_driver_tests(int argc, char **argv)
{
    if (argc < 2 || argc > 3) {
        fputs("repeat-inspect: driver-tests serves the library, and takes a driver's process ID\n", stderr);
        return STATUS_BAD_INPUT;
    }
    Arena arena = {0};
    DriverCall call = {.program = process_link(&arena, argv[1], "exe"),
                       .folder = argc > 2 ? top_of_build_tree(&arena, argv[2])
                                          : process_link(&arena, argv[1], "cwd"),
                       .words = process_words(&arena, argv[1]),
                       .wants_declarations = getenv(VARIABLE_WANTS_INVOCATIONS) != NULL};
    call.driver = driver_of_command(call.words);
    /* That option has been obeyed already. */
    char **obeyed = argc > 2 ? (char **)driver_find_word(call.words, "--test-dir") : NULL;
    if (obeyed != NULL)
        **obeyed = '\0';
    ListedTests tests = {0};
    const bool is_listed = call.program != NULL && call.folder != NULL &&
                           (call.driver != DRIVER_CTEST || belongs_to_cmake(call.program)) &&
                           driver_list_tests(&arena, &call, &tests);
    if (is_listed)
        print_index(&tests);
    arena_release(&arena);
    return is_listed ? 0 : STATUS_FAILED;
}
