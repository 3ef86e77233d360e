#include "preload/unhooked/coverage.h"

#include "preload/base/files.h"
#include "preload/contract/drivers.h"
#include "preload/contract/installation.h"
#include "preload/contract/run_notes.h"
#include "preload/contract/variables.h"
#include "preload/events/event_file.h"
#include "preload/ipc/session.h"
#include "preload/unhooked/whole_test.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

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

void coverage_note_parent(void)
{
    is_alone = getenv(VARIABLE_LAUNCHER_DIR) == NULL && session.settings.criteria == CRITERIA_EVERY &&
               !driver_is_above() && !process_preloads_library(getppid(), true);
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
