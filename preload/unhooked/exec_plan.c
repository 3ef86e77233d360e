#include "preload/unhooked/exec_plan.h"

#include "preload/base/files.h"
#include "preload/base/key.h"
#include "preload/base/status.h"
#include "preload/base/vector.h"
#include "preload/contract/installation.h"
#include "preload/contract/run_notes.h"
#include "preload/contract/settings/config.h"
#include "preload/contract/variables.h"
#include "preload/hooking/module.h"
#include "preload/linux/program_file.h"
#include "preload/linux/spawn_actions.h"
#include "preload/unhooked/drivers.h"
#include "preload/unhooked/test_name.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

enum { MOST_MARKED_BYTES = 4096 };

static bool is_left_alone;

void exec_plan_leave_alone(void)
{
    is_left_alone = true;
}

/* Gives `exec` a copy of its environment, in which `format` has made one NAME=VALUE. */
__attribute__((format(printf, 3, 4))) static void set_variable(Arena *arena, Exec *exec, const char *format,
                                                               ...)
{
    Text entry = {0};
    va_list arguments;
    va_start(arguments, format);
    text_vprintf(&entry, format, arguments);
    va_end(arguments);
    size_t count = 0;
    while (exec->environment[count] != NULL)
        count++;
    char **copy = arena_alloc(arena, count + 2, sizeof *copy);
    count = 0;
    for (char *const *old = exec->environment; *old != NULL; old++) {
        if (!entries_have_same_name(*old, text_string(&entry)))
            copy[count++] = *old;
    }
    copy[count] = arena_string(arena, text_string(&entry));
    exec->environment = copy;
    text_release(&entry);
}

/*
 * Adds a short digest of each word that a shell would find in `text`. The test can see its mark, and may
 * print it with the rest of its environment, so the mark must not hold the words themselves.
 */
static void add_word_digests(Text *digests, const char *text)
{
    static const char separators[] = " \t\n;&|()'\"";
    for (text += strspn(text, separators); *text != '\0'; text += strspn(text, separators)) {
        const size_t length = strcspn(text, separators);
        text_printf(digests, " %04x", (unsigned)(key_of_bytes(text, length) & 0xFFFF));
        text += length;
    }
}

static bool mark_names(const char *mark, const char *program)
{
    Text digests = {0};
    add_word_digests(&digests, program);
    const bool is_named = digests.length > 0 && strstr(mark, digests.bytes) != NULL;
    text_release(&digests);
    return is_named;
}

/*
 * Inside a driver's test, a program still comes from the build file if the test's command line names it, as
 * in `env LD_PRELOAD=x.so ./tests`. Any other is the test's own child.
 */
static void restore_preload(Arena *arena, Exec *exec, const char *mark)
{
    if (mark != NULL && !mark_names(mark, exec->arguments[0]))
        return;
    Text others = {0};
    if (!preload_list_add_others(&others, environment_value(exec->environment, "LD_PRELOAD")))
        set_variable(arena, exec, "LD_PRELOAD=%s%s", text_string(&others), module_own()->l_name);
    text_release(&others);
}

static bool asks_for_settings(char *const *environment)
{
    return environment_value(environment, SETTING_PREFIX "UNHOOKED") != NULL ||
           environment_value(environment, SETTING_PREFIX "CONFIG") != NULL;
}

/* NULL for bad settings. A hooked program or repeat-run will say what is wrong with them. */
static const Config *config_of(Arena *arena, char *const *environment)
{
    Text unwanted = {0};
    const Config *config = config_load(arena, environment, time(NULL), &unwanted, &unwanted);
    text_release(&unwanted);
    return config;
}

/* Bad settings repeat nothing. */
static Settings settings_of(Arena *arena, char *const *environment, const Subject *test)
{
    Settings settings = {0};
    Text unwanted = {0};
    const Config *config = config_of(arena, environment);
    if (config == NULL || !config_resolve(config, test, &settings, &unwanted))
        settings = (Settings){0};
    text_release(&unwanted);
    return settings;
}

/* As mark_is_for_this_process() reads it. */
static int marked_process(const Exec *exec)
{
    return exec->is_spawn ? -getpid() : getpid();
}

/*
 * repeat-run loads the library on behalf of a program that cannot, and then becomes it in each attempt. False
 * when it is needed and cannot be found.
 */
static bool use_stand_in_if_needed(Arena *arena, Exec *exec, const char *path)
{
    if (program_file_obstacle(path) == NULL && program_file_has_format(path))
        return true;
    char library[PATH_MAX];
    const char *stand_in =
        realpath(module_own()->l_name, library) == NULL ? NULL : own_program(arena, library, "repeat-run");
    if (stand_in == NULL)
        return false;
    set_variable(arena, exec, VARIABLE_COMMAND_PID "=%d", marked_process(exec));
    set_variable(arena, exec, VARIABLE_COMMAND_PATH "=%s%s", strchr(path, '/') == NULL ? "./" : "", path);
    exec->file = stand_in;
    return true;
}

/* Gives the reason to show if no process of the test comes under the library. */
static const char *plan_attempts(Arena *arena, Exec *exec, const char *path, DriverTest test,
                                 const Subject *name, const Settings *settings)
{
    if (test.terms.expects_failure)
        return "the build expects it to fail";
    if (!settings->repeats_unhooked)
        return program_file_obstacle(path) != NULL ? "it cannot load the library"
                                                   : "it uses no known test framework";
    if (!use_stand_in_if_needed(arena, exec, path))
        return "it cannot load the library, and repeat-run is not beside the library";
    set_variable(arena, exec, VARIABLE_WHOLE_TEST "=%d:%d:%s/%s", marked_process(exec), test.may_print_tap,
                 name->program, name->command_line);
    return "it did not load the library";
}

/* NULL when the call is going to fail, as it does for a caller that tries each folder of PATH in turn. */
static const char *find_target(Arena *arena, const Exec *exec)
{
    const char *path = exec->file;
    const int cause = exec->searches_path
                          ? program_file_find(arena, environment_value(environ, "PATH"), path, &path)
                          : program_file_check(path);
    return cause == 0 ? path : NULL;
}

/* `env` and libtool's scripts leave their mark to the program that they become. */
static void follow_mark(Arena *arena, Exec *exec)
{
    const char *mark = environment_value(exec->environment, VARIABLE_WHOLE_TEST);
    const char *path = mark_is_for_this_process(mark) ? find_target(arena, exec) : NULL;
    if (path != NULL)
        use_stand_in_if_needed(arena, exec, path);
}

static void mark_test(Arena *arena, Exec *exec, DriverTest test)
{
    const char *path = find_target(arena, exec);
    if (path == NULL)
        return;
    const char *events = environment_value(exec->environment, VARIABLE_LAUNCHER_DIR);
    char *const *arguments = exec->arguments;
    const Subject name = test_name_of(arena, exec->arguments);
    const Settings settings = settings_of(arena, exec->environment, &name);

    Text mark = {0};
    text_printf(&mark, "%" PRIx64, key_mix((Key)clock_now(), (uint64_t)getpid()));
    if (settings_may_run(&settings, &name)) {
        if (settings.only != NULL)
            run_note_write(events, (RunNote){.kind = NOTE_ONLY_MATCHED});
        const char *reason = plan_attempts(arena, exec, path, test, &name, &settings);
        run_note_write(events, RUN_NOTE(NOTE_TEST_STARTED, mark.bytes, name.id, reason));
    }
    text_add(&mark, ":");
    for (char *const *word = exec->arguments + 1; *word != NULL; word++)
        add_word_digests(&mark, *word);
    set_variable(arena, exec, VARIABLE_DRIVER_TEST "=%.*s", MOST_MARKED_BYTES, mark.bytes);
    text_release(&mark);
    if (environment_value(exec->environment, VARIABLE_WANTS_INVOCATIONS) != NULL)
        run_note_write_start(arena, events, NOTE_TEST_COMMAND, name.id, path, arguments, exec->environment);
}

/* As CMake's gtest_discover_tests() sets each test up. GoogleTest prints that text within the test's unit. */
static bool is_discovered_gtest(const DriverTerms *terms, char *const *arguments)
{
    return terms->patterns[OUTPUT_SKIPS] != NULL &&
           strcmp(terms->patterns[OUTPUT_SKIPS], "(\\[  SKIPPED ])") == 0 &&
           driver_option(arguments, "--gtest_filter") != NULL;
}

/*
 * Whether only a run to the program's end shows what ctest makes of it: by all the output, or by a status
 * that may also be the number of failures.
 */
static bool is_judged_at_end(const DriverTerms *terms, char *const *arguments)
{
    return terms->patterns[OUTPUT_PASSES] != NULL ||
           (driver_terms_have_patterns(terms) && !is_discovered_gtest(terms, arguments)) ||
           (terms->skip_status != 0 && terms->skip_status != STATUS_SKIPPED);
}

static bool needs_process_scope(Arena *arena, const DriverTerms *terms, const Exec *exec)
{
    if (!is_judged_at_end(terms, exec->arguments) || terms->expects_failure)
        return false;
    const Config *config = config_of(arena, exec->environment);
    return config != NULL && !config_shapes_units(config);
}

/* A driver that is itself the test of another is bound by what that one expects, and by its limit. */
static void pass_terms(Arena *arena, Exec *exec, DriverTerms *terms)
{
    const DriverTerms outer =
        driver_terms_read(arena, environment_value(exec->environment, VARIABLE_DRIVER_TERMS));
    terms->expects_failure |= outer.expects_failure;
    terms->deadline = terms->limit > 0 ? clock_now() + terms->limit : 0;
    if (outer.deadline != 0 && (terms->deadline == 0 || outer.deadline < terms->deadline)) {
        terms->deadline = outer.deadline;
        terms->limit = outer.limit;
    }
    Text text = {0};
    driver_terms_write(&text, terms);
    set_variable(arena, exec, VARIABLE_DRIVER_TERMS "=%s", text.bytes);
    text_release(&text);
    if (needs_process_scope(arena, terms, exec))
        set_variable(arena, exec, SETTING_PREFIX "SCOPE=process");
}

/* Below a supervised program, unless that is a whole test and may yet lead to a hooked one. */
static bool is_part_of_a_test(char *const *environment)
{
    return environment_value(environment, VARIABLE_INSIDE_TEST) != NULL &&
           environment_value(environment, VARIABLE_WRAPPER) == NULL;
}

static bool wants_marks(char *const *environment)
{
    return environment_value(environment, VARIABLE_LAUNCHER_DIR) != NULL || asks_for_settings(environment);
}

/* Paths and tests are looked up from the folder in which the program will run. */
static void plan_for_driver(Arena *arena, Exec *exec, bool may_mark)
{
    const SpawnEffects effects = spawn_effects(exec->actions);
    const int own_folder = effects.folder != NULL ? open(".", O_PATH | O_CLOEXEC) : -1;
    if (effects.folder == NULL || (own_folder >= 0 && chdir(effects.folder) == 0)) {
        DriverTest test = driver_test_of(arena, exec->arguments, exec->environment, effects.has_one_output);
        if (test.is_test)
            pass_terms(arena, exec, &test.terms);
        if (test.is_test && may_mark)
            mark_test(arena, exec, test);
    }
    if (own_folder >= 0) {
        (void)!fchdir(own_folder);
        close(own_folder);
    }
}

Exec exec_plan(Arena *arena, Exec exec)
{
    if (is_left_alone || exec.arguments == NULL || exec.arguments[0] == NULL || exec.environment == NULL ||
        is_part_of_a_test(environ) || is_part_of_a_test(exec.environment))
        return exec;
    const bool may_mark = wants_marks(environ) && wants_marks(exec.environment);
    const char *mark = environment_value(exec.environment, VARIABLE_DRIVER_TEST);
    if (may_mark && environment_value(exec.environment, VARIABLE_LAUNCHER_DIR) != NULL)
        restore_preload(arena, &exec, mark);
    if (may_mark && mark != NULL && !exec.is_spawn)
        follow_mark(arena, &exec);
    if (driver_may_start_tests())
        plan_for_driver(arena, &exec, may_mark && mark == NULL);
    return exec;
}
