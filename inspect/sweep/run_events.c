#include "inspect/sweep/run_events.h"

#include "inspect/lib/event_files.h"
#include "inspect/lib/json.h"
#include "inspect/report/collect.h"
#include "inspect/sweep/job.h"
#include "inspect/sweep/progress.h"

void run_events_visit(Sweep *sweep, void (*take)(void *context, const Event *event), void *context)
{
    const char *folder = sweep_path(sweep, JOB_EVENTS);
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
