#include "inspect/diagnose/build_tools.h"

#include <jansson.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { DEEPEST_SUBFOLDER = 8 };

static FILE *open_in(const char *folder, const char *name)
{
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    return fopen(path, "re");
}

/* Cuts the next argument out of a line that CMake wrote. It is bare, in quotes, or in [=[ and ]=]. */
static char *take_argument(char **line)
{
    char *start = *line + strspn(*line, " ");
    const size_t opening = *start == '[' ? strspn(start + 1, "=") + 2 : *start == '"';
    char *end = opening > 1 ? strstr(start + opening, "]=")
                            : start + opening + strcspn(start + opening, opening == 1 ? "\"" : " )");
    if (end == NULL || *end == '\0')
        return NULL;
    *line = end + (opening > 0 ? opening : 1);
    *end = '\0';
    return start + opening;
}

static bool is_same_file(const char *folder, const char *path, const char *program)
{
    char joined[2 * PATH_MAX];
    char resolved[PATH_MAX];
    snprintf(joined, sizeof joined, "%s/%s", path[0] == '/' ? "" : folder, path);
    return realpath(joined, resolved) != NULL && strcmp(resolved, program) == 0;
}

static void add_ctest_command(Text *command, const char *folder, const char *name)
{
    Text pattern = {0};
    for (text_add(&pattern, "^"); *name != '\0'; name++)
        text_printf(&pattern, "%s%c", strchr("^$.[]*+?()|\\", *name) != NULL ? "\\" : "", *name);
    text_add(&pattern, "$");
    text_add(command, "ctest --test-dir ");
    text_add_shell_word(command, folder);
    text_add(command, " -R ");
    text_add_shell_word(command, text_string(&pattern));
    text_release(&pattern);
}

static bool find_in_ctest(Text *command, const char *folder, const char *program, int depth)
{
    FILE *file = depth <= DEEPEST_SUBFOLDER ? open_in(folder, "CTestTestfile.cmake") : NULL;
    if (file == NULL)
        return false;
    char *line = NULL;
    size_t room = 0;
    bool is_found = false;
    while (!is_found && getline(&line, &room, file) > 0) {
        char *rest = line + strspn(line, " \t");
        const char *function = strsep(&rest, "(");
        const char *first = rest != NULL ? take_argument(&rest) : NULL;
        if (first != NULL && strcmp(function, "subdirs") == 0) {
            char below[2 * PATH_MAX];
            snprintf(below, sizeof below, "%s/%s", folder, first);
            is_found = find_in_ctest(command, below, program, depth + 1);
        } else if (first != NULL && strcmp(function, "add_test") == 0) {
            const char *path = take_argument(&rest);
            is_found = path != NULL && is_same_file(folder, path, program);
            if (is_found)
                add_ctest_command(command, folder, first);
        }
    }
    free(line);
    fclose(file);
    return is_found;
}

static bool find_in_meson(Text *command, const char *folder, const char *program)
{
    FILE *file = open_in(folder, "meson-info/intro-tests.json");
    if (file == NULL)
        return false;
    json_t *tests = json_loadf(file, 0, NULL);
    fclose(file);
    bool is_found = false;
    for (size_t i = 0; !is_found && i < json_array_size(tests); i++) {
        const json_t *test = json_array_get(tests, i);
        const char *path = json_string_value(json_array_get(json_object_get(test, "cmd"), 0));
        const char *name = json_string_value(json_object_get(test, "name"));
        is_found = path != NULL && name != NULL && is_same_file(folder, path, program);
        if (is_found) {
            text_add(command, "meson test --no-rebuild -C ");
            text_add_shell_word(command, folder);
            text_add(command, " ");
            text_add_shell_word(command, name);
        }
    }
    json_decref(tests);
    return is_found;
}

bool build_tool_add_command(Text *command, const char *program)
{
    char resolved[PATH_MAX];
    char folder[PATH_MAX];
    if (strchr(program, '/') == NULL || realpath(program, resolved) == NULL)
        return false;
    memcpy(folder, resolved, sizeof folder);
    for (char *slash = strrchr(folder, '/'); slash != NULL && slash != folder; slash = strrchr(folder, '/')) {
        *slash = '\0';
        if (find_in_ctest(command, folder, resolved, 0) || find_in_meson(command, folder, resolved))
            return true;
    }
    return false;
}
