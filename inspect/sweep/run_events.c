#include "inspect/sweep/run_events.h"

#include "inspect/lib/event_files.h"
#include "inspect/lib/event_reader.h"
#include "inspect/report/backtrace.h"
#include "inspect/report/collect.h"
#include "inspect/sweep/job.h"
#include "inspect/sweep/progress.h"

#include <string.h>

static void visit_file(FILE *stream, const char *path, RunVisitor visitor, Text *error)
{
    EventReader reader;
    event_reader_init(&reader, stream, path);
    while (event_reader_next(&reader, error) == EVENT_READY) {
        const json_t *event = reader.event;
        visitor.event(visitor.context, reader.kind, event);
        if (strcmp(reader.kind, "issueRecorded") == 0 && event_flag(event, "counted", true))
            visitor.incident(visitor.context,
                             (Incident){event_string(event, "testID", NULL), event_string(event, "unit", ""),
                                        event_count(event, "iteration", 0), event});
    }
    event_reader_deinit(&reader);
}

size_t run_events_visit(Sweep *sweep, RunVisitor visitor)
{
    EventFiles files = {0};
    Text error = {0};
    /* A folder without any is no error here. */
    event_files_add(&files, sweep_path(sweep, JOB_EVENTS), &error);
    for (const EventFile *file = files.items; file < files.items + files.count; file++) {
        FILE *stream = fopen(file->path, "re");
        if (stream == NULL)
            continue;
        text_truncate(&error, 0);
        visit_file(stream, file->path, visitor, &error);
        rewind(stream);
        if (error.length == 0 && sweep->report != NULL)
            collect_events(sweep->report, stream, arena_string(&sweep->arena, file->path), &error);
        if (error.length > 0)
            progress_say("warning: %s", text_string(&error));
        fclose(stream);
    }
    const size_t count = files.count;
    event_files_release(&files);
    text_release(&error);
    return count;
}

SweptTest *incident_test(const SweptProgram *program, Incident incident)
{
    if (incident.test != NULL)
        return program_find_test(program, incident.test);
    SweptTest *const *first = key_table_find(&program->first_test_of_unit, key_of(incident.unit));
    return first != NULL ? *first : NULL;
}

json_t *incident_symptom(Incident incident)
{
    const json_t *issue = incident.issue;
    const json_t *place = backtrace_place(issue);
    return json_pack("{s:s, s:s, s:s, s:I}", "result", event_string(issue, "result", "error"), "message",
                     event_string(issue, "message", ""), "file", event_string(place, "file", ""), "line",
                     (json_int_t)event_count(place, "line", 0));
}
