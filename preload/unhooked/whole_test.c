#include "preload/unhooked/whole_test.h"

#include "preload/ipc/session.h"
#include "preload/policy/setting_table.h"
#include "preload/support/driver_marks.h"
#include "preload/support/files.h"
#include "preload/support/handshake.h"
#include "preload/support/plain.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static WholeTest test;

bool whole_test_is_asked_for(char *const *environment)
{
    for (; environment != NULL && *environment != NULL; environment++) {
        if (plain_after(*environment, MARK_WHOLE_TEST "=") != NULL)
            return true;
    }
    return false;
}

static bool sets_same_variable(const char *entry, const char *other)
{
    return strncmp(entry, other, strcspn(other, "=") + 1) == 0;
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
            is_replaced |= sets_same_variable(*entry, replacements[i]);
        if (!is_replaced)
            environment[count++] = *entry;
    }
    return environment;
}

const WholeTest *whole_test_find(bool is_image)
{
    char *rest = arena_string(&session.arena, getenv(MARK_WHOLE_TEST));
    const char *process = strsep(&rest, ":");
    const char *tap = strsep(&rest, ":");
    const char *name = strsep(&rest, "/");
    if (rest == NULL || (!is_image && strtol(process, NULL, 10) != getpid()))
        return NULL;
    test = (WholeTest){name, rest, *tap == '1', settings_environment()};
    return &test;
}

/* Inside the folder that the guard removes, however the run ends. */
static bool name_sign(char path[PATH_MAX])
{
    return snprintf(path, PATH_MAX, "%s/holds-hooked-program", session.jobs_folder) < PATH_MAX;
}

void whole_test_begin_attempt(void)
{
    char sign[PATH_MAX];
    unsetenv(MARK_WHOLE_TEST);
    if (name_sign(sign) && setenv(MARK_WRAPPER, sign, 1) == 0)
        unsetenv(HANDSHAKE_INSIDE_TEST);
}

bool whole_test_holds_hooked_program(void)
{
    char sign[PATH_MAX];
    return test.id != NULL && name_sign(sign) && access(sign, F_OK) == 0;
}

bool whole_test_is_around(void)
{
    return getenv(MARK_WRAPPER) != NULL;
}

void whole_test_take_over(void)
{
    const char *sign = getenv(MARK_WRAPPER);
    if (sign != NULL)
        folder_create(sign);
}
