#include "inspect/report/summary.h"

#include "inspect/lib/display.h"
#include "inspect/report/collect.h"
#include "inspect/report/totals.h"
#include "inspect/report/writers.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void report_print_error(Text *error)
{
    display_error(text_string(error), ONE_LINE);
    text_truncate(error, 0);
}

bool table_wants_colour(FILE *stream)
{
    const char *no_colour = getenv("NO_COLOR");
    const char *terminal = getenv("TERM");
    return isatty(fileno(stream)) && (no_colour == NULL || no_colour[0] == '\0') &&
           (terminal == NULL || strcmp(terminal, "dumb") != 0);
}

bool report_read(Report *report, const EventFiles *files, Text *error)
{
    if (!collect_files(report, files, error))
        return false;
    report_close(report);
    return failures_intact(&report->store, error);
}

bool report_print_summary(const char *events_folder, FILE *stream)
{
    EventFiles files = {0};
    Text error = {0};
    Report report;
    report_init(&report, false);
    report.is_of_one_command = true;
    const bool is_read =
        event_files_add(&files, events_folder, &error) && report_read(&report, &files, &error);
    if (is_read)
        write_table(&report, stream, table_wants_colour(stream), "repeat: ");
    else
        report_print_error(&error);
    report_deinit(&report);
    event_files_release(&files);
    text_release(&error);
    return is_read;
}
