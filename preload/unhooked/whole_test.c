#include "preload/unhooked/whole_test.h"

#include "preload/base/files.h"
#include "preload/base/plain.h"
#include "preload/contract/settings/setting_table.h"
#include "preload/contract/variables.h"
#include "preload/ipc/client.h"
#include "preload/ipc/session.h"
#include "preload/unhooked/test_name.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

static WholeTest test;
static Subject subject;

bool whole_test_is_asked_for(char *const *environment)
{
    for (; environment != NULL && *environment != NULL; environment++) {
        if (plain_after(*environment, VARIABLE_WHOLE_TEST "=") != NULL)
            return true;
    }
    return false;
}

/*
 * The user's settings are meant for the hooked programs too, so those that cannot hold for a whole test are
 * replaced and not refused. It runs one attempt at a time, outside any sandbox, because it may yet be a
 * wrapper.
 */
static char *const *settings_environment(void)
{
    static const char replacements[][24] = {SETTING_PREFIX "SCOPE=process", SETTING_PREFIX "ISOLATION=fork",
                                            SETTING_PREFIX "JOBS=1",        SETTING_PREFIX "SANDBOX=off",
                                            SETTING_PREFIX "SHUFFLE=off",   SETTING_PREFIX "SKIP_FIXTURES=",
                                            SETTING_PREFIX "SERIAL=off"};
    enum { REPLACEMENTS = sizeof replacements / sizeof *replacements };
    size_t count = 0;
    while (environ[count] != NULL)
        count++;
    char **environment = arena_alloc(&session.arena, count + REPLACEMENTS + 1, sizeof *environment);
    for (count = 0; count < REPLACEMENTS; count++)
        environment[count] = arena_string(&session.arena, replacements[count]);
    for (char **entry = environ; *entry != NULL; entry++) {
        bool is_replaced = false;
        for (size_t i = 0; i < REPLACEMENTS; i++)
            is_replaced |= entries_have_same_name(*entry, replacements[i]);
        if (!is_replaced)
            environment[count++] = *entry;
    }
    return environment;
}

/* These exec the real test, which then has the marked process ID. That spares them a supervisor. */
static bool passes_mark_on(void)
{
    const char *invoked = (const char *)getauxval(AT_EXECFN);
    char start[512];
    return invoked != NULL && (plain_equal(path_base_name(invoked), "env") ||
                               (read_small_file(invoked, start, sizeof start) &&
                                strstr(start, " - temporary wrapper script for ") != NULL));
}

const WholeTest *whole_test_find(bool is_restart)
{
    char *rest = arena_string(&session.arena, getenv(VARIABLE_WHOLE_TEST));
    const char *process = strsep(&rest, ":");
    const char *tap = strsep(&rest, ":");
    const char *name = strsep(&rest, "/");
    if (rest == NULL || (!is_restart && (!mark_is_for_this_process(process) || passes_mark_on())))
        return NULL;
    subject = test_name_from(&session.arena, name, rest);
    test = (WholeTest){name, subject.id, *tap == '1', settings_environment()};
    return &test;
}

static Settings settings_for(const Subject *wanted)
{
    Settings settings;
    Text unwanted = {0};
    config_resolve(session.run.config, wanted, &settings, &unwanted);
    text_release(&unwanted);
    return settings;
}

static _Noreturn void end_as_skipped(void)
{
    static const char no_tests[] = "1..0 # SKIP quarantined\n";
    if (test.may_print_tap)
        write_all(STDOUT_FILENO, no_tests, sizeof no_tests - 1);
    _exit(0);
}

void whole_test_obey_quarantine(void)
{
    const Settings settings = settings_for(&subject);
    if (settings.quarantine != QUARANTINE_LEAVES_OUT)
        return;
    client_post((Message){.kind = MESSAGE_QUARANTINED,
                          .test = {.key = key_of(test.id), .id = test.id, .reason = settings.reason}});
    end_as_skipped();
}

void whole_test_obey_mute(Key key)
{
    /* A program with a framework has tests of its own, which are muted one by one. */
    const bool is_one_test = test.id != NULL || plain_equal(session.run.framework, "none");
    if (!is_one_test || !config_may_mute(session.run.config) || session.driver.expects_failure)
        return;
    const Subject program = {.program = session.run.name, .id = session.run.name};
    const Settings settings = settings_for(test.id != NULL ? &subject : &program);
    const TestMessage question = {.key = key, .reason = settings.reason, .timeout = settings.timeout};
    if (settings.quarantine == QUARANTINE_MUTES &&
        !client_ask_whether((Message){MESSAGE_ASK_MUTED, .test = question}))
        end_as_skipped();
}

/* Inside the folder that the guard removes, however the run ends. */
static bool name_sign(char path[PATH_MAX])
{
    return snprintf(path, PATH_MAX, "%s/holds-hooked-program", session.jobs_folder) < PATH_MAX;
}

void whole_test_begin_attempt(void)
{
    char sign[PATH_MAX];
    unsetenv(VARIABLE_WHOLE_TEST);
    /* The runner keeps this entry in the environment, and changes its value in place too. */
    char *is_inside_test = getenv(VARIABLE_INSIDE_TEST);
    if (is_inside_test != NULL && name_sign(sign) && setenv(VARIABLE_WRAPPER, sign, 1) == 0)
        *is_inside_test = '0';
}

bool whole_test_is_this_program(void)
{
    return test.id != NULL;
}

bool whole_test_holds_hooked_program(void)
{
    char sign[PATH_MAX];
    return test.id != NULL && name_sign(sign) && access(sign, F_OK) == 0;
}

bool whole_test_is_around(void)
{
    return getenv(VARIABLE_WRAPPER) != NULL;
}

void whole_test_take_over(void)
{
    const char *sign = getenv(VARIABLE_WRAPPER);
    if (sign != NULL)
        folder_create(sign);
    unsetenv(VARIABLE_WRAPPER);
}
