#include "preload/unhooked/coverage.h"

#include "preload/base/files.h"
#include "preload/contract/drivers.h"
#include "preload/contract/installation.h"
#include "preload/contract/run_notes.h"
#include "preload/contract/variables.h"
#include "preload/events/event_file.h"
#include "preload/ipc/session.h"
#include "preload/unhooked/whole_test.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

enum { LARGEST_ENVIRONMENT = 1024 * 1024 };

static bool is_alone;

static const char *own_token(void)
{
    const char *mark = getenv(VARIABLE_DRIVER_TEST);
    return mark == NULL ? "" : arena_copy(&session.arena, mark, strcspn(mark, ":"));
}

static void note_invocation(const char *events)
{
    const char *invoked = (const char *)getauxval(AT_EXECFN);
    run_note_write_start(&session.arena, events, NOTE_INVOCATION, session.run.name,
                         invoked != NULL && access(invoked, X_OK) == 0 ? invoked : session.run.path,
                         session.run.arguments, environ);
}

/* In doubt it has. */
static bool parent_has_library(void)
{
    char name[48];
    snprintf(name, sizeof name, "/proc/%d/environ", (int)getppid());
    const int file = open(name, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return true;
    Text variables = {0};
    text_add_file_part(&variables, file, 0, LARGEST_ENVIRONMENT);
    close(file);
    bool has_library = false;
    for (size_t at = 0; at < variables.length; at += strlen(variables.bytes + at) + 1) {
        const char *entry = variables.bytes + at;
        has_library |= strncmp(entry, "LD_PRELOAD=", strlen("LD_PRELOAD=")) == 0 &&
                       strstr(entry, OWN_LIBRARY_NAME) != NULL;
    }
    text_release(&variables);
    return has_library;
}

void coverage_note_parent(void)
{
    is_alone = getenv(VARIABLE_LAUNCHER_DIR) == NULL && session.settings.criteria == CRITERIA_EVERY &&
               !driver_is_above() && !parent_has_library();
}

void coverage_note_program(bool is_hooked)
{
    whole_test_take_over();
    const char *events = getenv(VARIABLE_LAUNCHER_DIR);
    if (events == NULL || session.whole_run != 0)
        return;
    char process[16];
    snprintf(process, sizeof process, "%d", (int)getpid());
    run_note_write(events, RUN_NOTE(NOTE_COVERED, own_token(), process));
    if (is_hooked && getenv(VARIABLE_WANTS_INVOCATIONS) != NULL)
        note_invocation(events);
}

void coverage_note_obstacle(const char *why)
{
    const char *events = getenv(VARIABLE_LAUNCHER_DIR);
    if (events != NULL)
        run_note_write(events, RUN_NOTE(NOTE_OBSTACLE, own_token(), session.run.name, why));
    else
        event_program_not_covered(session.settings.report_dir, session.run.name, why);
}

bool coverage_program_is_alone(void)
{
    return is_alone;
}
