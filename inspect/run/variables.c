#include "inspect/run/variables.h"

#include "inspect/lib/display.h"
#include "inspect/run/say.h"
#include "preload/base/status.h"
#include "preload/contract/settings/config.h"
#include "preload/linux/program_file.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define RULES_FILE "repeat.ini"

enum { STATUS_CANNOT_RUN = 126, STATUS_NOT_FOUND = 127 };

int command_explain_failure(const char *path, int cause)
{
    if (cause == ENOENT && strchr(path, '/') != NULL && access(path, F_OK) == 0) {
        say("error: cannot run %s: its interpreter is missing", path);
        return STATUS_CANNOT_RUN;
    }
    say("error: cannot run %s: %s", path, cause == ENOENT ? "command not found" : strerror(cause));
    return cause == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_RUN;
}

Command command_find(Arena *arena, char **arguments)
{
    const char *path = NULL;
    const int cause = program_file_find(arena, getenv("PATH"), arguments[0], &path);
    if (cause == ENOENT && path == arguments[0] && program_file_check(path) == 0)
        give_up(STATUS_NOT_FOUND, "cannot run %s: command not found; did you mean ./%s?", path, path);
    if (cause != 0)
        exit(command_explain_failure(shown_program(arena, path), cause));
    return (Command){path, arguments, program_file_obstacle(path)};
}

void variable_set(const char *name, const char *value)
{
    if ((value == NULL ? unsetenv(name) : setenv(name, value, 1)) != 0)
        give_up(STATUS_CANNOT_GO_ON, "cannot set %s: %s", name, strerror(errno));
}

/* Exits when the current folder is needed and cannot be found. */
static const char *absolute_path(Arena *arena, const char *path)
{
    if (*path == '/')
        return path;
    char folder[PATH_MAX];
    if (getcwd(folder, sizeof folder) == NULL)
        give_up(STATUS_BAD_INPUT, "cannot find the current folder, where %s starts: %s", path,
                strerror(errno));
    Text joined = {0};
    text_printf(&joined, "%s/%s", strcmp(folder, "/") == 0 ? "" : folder, path);
    const char *absolute = arena_string(arena, joined.bytes);
    text_release(&joined);
    return absolute;
}

static const char *variable_name(Arena *arena, SettingKey key)
{
    Text name = {0};
    setting_add_variable(&name, key);
    const char *kept = arena_string(arena, name.bytes);
    text_release(&name);
    return kept;
}

/* NULL when it is unset or empty. */
static const char *setting_value(Arena *arena, SettingKey key)
{
    const char *value = getenv(variable_name(arena, key));
    return value == NULL || span_is_empty(span_trim(span_of(value))) ? NULL : value;
}

/* Sets up a hunt for --gdb. It has a time limit, so that the run gets past units that never fail, unless ONLY
 * picks the tests. */
static void hunt_for_debugger(Arena *arena)
{
    if (setting_value(arena, SETTING_CRITERIA) != NULL || setting_value(arena, SETTING_UNTIL) != NULL)
        return;
    variable_set(variable_name(arena, SETTING_UNTIL), "fail");
    if (setting_value(arena, SETTING_ATTEMPTS) != NULL || setting_value(arena, SETTING_DURATION) != NULL)
        return;
    char most[24];
    snprintf(most, sizeof most, "%d", MOST_ATTEMPTS);
    if (setting_value(arena, SETTING_ONLY) != NULL)
        variable_set(variable_name(arena, SETTING_ATTEMPTS), most);
    else
        variable_set(variable_name(arena, SETTING_DURATION), "10s");
}

/* A rule may name a command to run, so a file that someone else has put here is not read unasked. */
static void find_rules_file(Arena *arena)
{
    struct stat name;
    struct stat file;
    if (setting_value(arena, SETTING_CONFIG) != NULL || lstat(RULES_FILE, &name) != 0)
        return;
    if (stat(RULES_FILE, &file) != 0 || !S_ISREG(file.st_mode)) {
        say("warning: " RULES_FILE " is not read, because it is not a regular file");
    } else if (name.st_uid != geteuid() || file.st_uid != geteuid()) {
        say("warning: " RULES_FILE " is not read, because another user owns it; --config " RULES_FILE
            " reads it");
    } else {
        say("reading the rules in " RULES_FILE "; --config none turns that off");
        variable_set(variable_name(arena, SETTING_CONFIG), absolute_path(arena, RULES_FILE));
    }
}

static void export_flags(Arena *arena, const Options *options)
{
    /* These two are one choice, so a flag for either replaces both variables. */
    if (options->flags[SETTING_CRITERIA] != NULL || options->flags[SETTING_UNTIL] != NULL) {
        variable_set(variable_name(arena, SETTING_CRITERIA), NULL);
        variable_set(variable_name(arena, SETTING_UNTIL), NULL);
    }
    for (SettingKey key = 0; key < SETTING_COUNT; key++) {
        if (options->flags[key] != NULL)
            variable_set(variable_name(arena, key), options->values[key]);
        /* make and ctest run each test program in a folder of their choosing. */
        const char *path = setting_info(key)->kind == VALUE_PATH ? setting_value(arena, key) : NULL;
        if (path != NULL && !path_is_none(path))
            variable_set(variable_name(arena, key), absolute_path(arena, path));
    }
    find_rules_file(arena);
    if (options->wants_debugger)
        hunt_for_debugger(arena);
    if (options->has_maximum_repetitions && setting_value(arena, SETTING_CRITERIA) == NULL &&
        setting_value(arena, SETTING_UNTIL) == NULL)
        variable_set(variable_name(arena, SETTING_CRITERIA), "EVERY");
}

static const Config *load(Arena *arena, const Options *options, bool shows_warnings)
{
    Text warnings = {0};
    Text error = {0};
    const Config *config =
        config_load_with_flags(arena, environ, options->flags, time(NULL), &warnings, &error);
    for (Span rest = span_of(text_string(&warnings)); shows_warnings && !span_is_empty(rest);) {
        const Span line = span_take_until(&rest, '\n');
        say("warning: %.*s", (int)span_length(line), line.start);
    }
    text_release(&warnings);
    if (config == NULL)
        give_up(STATUS_BAD_INPUT, "%s", text_string(&error));
    return config;
}

static void note_given(void *given, const char *key, const char *value)
{
    ((const char **)given)[setting_find(span_of(key))] = value;
}

/* The scope to use when none is given, or NULL to leave the default. */
static const char *implied_scope(const Options *options, const Command *command)
{
    if (command->obstacle != NULL) {
        say("%s %s and cannot load the library, so the whole program is the unit (scope process)",
            command->arguments[0], command->obstacle);
        return "process";
    }
    return options->has_maximum_repetitions || options->has_repeat_until ? "test" : NULL;
}

CommandSettings variables_export(Arena *arena, const Options *options, const Command *command)
{
    const Subject program = {.program = path_base_name(command->path)};
    export_flags(arena, options);
    const Config *config = load(arena, options, true);

    const char *given[SETTING_COUNT] = {0};
    config_each_given(config, program.program, note_given, given);
    const char *scope = given[SETTING_SCOPE] != NULL ? NULL : implied_scope(options, command);
    if (scope != NULL) {
        variable_set(variable_name(arena, SETTING_SCOPE), scope);
        config = load(arena, options, false);
    }

    Settings settings;
    Text error = {0};
    if (!config_resolve(config, &program, &settings, &error))
        give_up(STATUS_BAD_INPUT, "%s", text_string(&error));
    return (CommandSettings){
        .of_program = settings,
        .keeps_history = given[SETTING_REPORT_DIR] == NULL || settings.report_dir != NULL,
        .has_default_attempts = given[SETTING_ATTEMPTS] == NULL && settings.duration == 0};
}
