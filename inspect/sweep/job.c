#include "inspect/sweep/job.h"

#include "inspect/lib/event_files.h"
#include "inspect/lib/json.h"
#include "inspect/report/collect.h"
#include "inspect/sweep/progress.h"
#include "preload/contract/run_labels.h"
#include "preload/contract/variables.h"

#include <errno.h>
#include <string.h>

#define TICK (100 * MILLISECOND)
/* diagnose and the library each need up to 3 s to end a test that ignores SIGTERM. */
#define GRACE (4 * SECOND)

bool job_prepare(Sweep *sweep)
{
    if (run_folder_reset(&sweep->files))
        return true;
    progress_say("error: cannot prepare a run in %s: %s", sweep->workspace.folder, strerror(errno));
    return false;
}

void job_use_library(const Sweep *sweep, Arena *arena, Job *job)
{
    Invocation *invocation = &job->invocation;
    workspace_preload(&sweep->workspace, arena, invocation);
    /* Unlike with REPEAT_REPORT_DIR, the tests' output is not copied. */
    invocation_set(arena, invocation, VARIABLE_LAUNCHER_DIR, sweep->files.events);
    invocation_set(arena, invocation, VARIABLE_NO_RECORD, "1");
    invocation_set(arena, invocation, VARIABLE_RUN_ID, path_base_name(sweep->workspace.folder));
}

ChildEnd job_run(Sweep *sweep, const Job *job)
{
    Child child = {.invocation = job->invocation,
                   .output = sweep->files.output,
                   .errors = job->keeps_errors_apart ? sweep->files.errors : sweep->files.output,
                   .deadline = job->deadline,
                   .grace = GRACE};
    child_start(&child);
    do
        progress_show(sweep, job->activity);
    while (children_wait((Child *[]){&child}, 1, TICK) == NULL);
    if (child.end.interruption != 0)
        sweep->interruption = child.end.interruption;
    if (child.end.start_error != 0)
        progress_say("cannot run %s: %s", job->invocation.command.items[0], strerror(child.end.start_error));
    /* Without a process there is no ending to judge. */
    child.end.was_stopped |= child.end.process == 0;
    return child.end;
}

void job_read_events(Sweep *sweep, void (*take)(void *context, const Event *event), void *context)
{
    const char *folder = sweep->files.events;
    Text error = {0};
    if (event_folder_visit(folder, (EventVisitor){.take = take, .context = context}, &error) &&
        sweep->report != NULL) {
        EventFiles files = {0};
        Text unwanted = {0};
        event_files_add(&files, folder, &unwanted);
        collect_files(sweep->report, &files, &error);
        event_files_release(&files);
        text_release(&unwanted);
    }
    if (error.length > 0)
        progress_say("warning: %s", text_string(&error));
    text_release(&error);
}

SweptTest *failure_test(const SweptProgram *program, const Event *failure)
{
    if (failure->test.id != NULL)
        return program_find_test(program, failure->test.id);
    return table_find(&program->first_test_of_unit, key_of(failure->unit));
}

json_t *failure_symptom(const Event *failure)
{
    const EventPlace place = issue_place(&failure->test);
    return json_pack("{s:s, s:s, s:s, s:o}", "result", attempt_result_name(failure->test.result), "message",
                     failure->test.message, "file", place.file, "line", json_count(place.line));
}
