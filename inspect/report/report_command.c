#include "inspect/commands.h"
#include "inspect/lib/event_files.h"
#include "inspect/lib/options.h"
#include "inspect/lib/output_file.h"
#include "inspect/lib/run_history.h"
#include "inspect/report/rules_update.h"
#include "inspect/report/summary.h"
#include "inspect/report/writers.h"
#include "preload/base/status.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { FORMAT_JUNIT, FORMAT_HTML, FORMAT_MARKDOWN, FORMAT_JSON, FORMAT_RULES, FORMAT_COUNT };

static Writer *const writers[FORMAT_RULES] = {write_junit, write_html, write_markdown, write_json};

/* In the order of the formats. */
static const struct option options[] = {
    {"junit", required_argument, NULL, FIRST_OPTION + FORMAT_JUNIT},
    {"html", required_argument, NULL, FIRST_OPTION + FORMAT_HTML},
    {"markdown", required_argument, NULL, FIRST_OPTION + FORMAT_MARKDOWN},
    {"json", required_argument, NULL, FIRST_OPTION + FORMAT_JSON},
    {"rules", required_argument, NULL, FIRST_OPTION + FORMAT_RULES},
    HELP_OPTION,
    {0},
};

static const char usage[] =
    "Usage: repeat-inspect report [OPTION]... [PATH]...\n"
    "Examples:\n"
    "  repeat-inspect report                      the last runs in this folder\n"
    "  repeat-inspect report --html report.html   the same, also as a page\n"
    "  repeat-inspect report --junit out.xml events\n"
    "\n"
    "Merges the results of any number of runs, and prints what was flaky or failed.\n"
    "A PATH is an event file, a folder to search for *.jsonl, or - for stdin. With no\n"
    "PATH it reads the history that repeat-run keeps for the current folder. Given\n"
    "what sweep --json has printed, it merges those findings.\n"
    "\n"
    "  --junit FILE      Writes JUnit XML, with Maven Surefire's elements for reruns.\n"
    "  --html FILE       Writes one page that needs no network.\n"
    "  --markdown FILE   Writes a summary for a CI job.\n"
    "  --json FILE       Writes the results as one JSON object.\n"
    "  --rules FILE      Creates or updates a rules file that retries the flaky\n"
    "                    tests. The sections that you wrote are kept.\n"
    "  --help            Shows this text.\n"
    "\n"
    "A FILE of - is standard output; the table then goes to standard error.\n"
    "The status is 0 when the reports were made, whatever the tests' results, and 2\n"
    "otherwise. See man repeat-inspect for more.\n";

typedef struct Request {
    const char *outputs[FORMAT_COUNT];
    bool wants_help;
    Words paths;
    RunHistory history; /* open until it has been read, if no path was given */
    EventFiles inputs;
} Request;

static bool set_output(Request *request, int format, const char *path, Text *error)
{
    if (path[0] == '\0' || request->outputs[format] != NULL) {
        text_printf(error, "--%s takes one file name, once", options[format].name);
        return false;
    }
    for (int other = 0; other < FORMAT_COUNT; other++) {
        if (request->outputs[other] != NULL && strcmp(request->outputs[other], path) == 0 &&
            strcmp(path, "/dev/null") != 0) {
            text_printf(error, "--%s and --%s both name %s", options[other].name, options[format].name, path);
            return false;
        }
    }
    request->outputs[format] = path;
    return true;
}

static bool parse_options(Request *request, OptionParser *parser, Text *error)
{
    for (int option; (option = options_next(parser, error)) != OPTIONS_END;) {
        request->wants_help = option == OPTION_HELP;
        if (option == OPTION_MISTAKE)
            text_add(error, "; see repeat-inspect report --help");
        if (option == OPTION_HELP || option == OPTION_MISTAKE)
            return request->wants_help;
        if (option == OPTION_OPERAND)
            words_add(parser->arena, &request->paths, parser->value);
        else if (!set_output(request, option - FIRST_OPTION, parser->value, error))
            return false;
    }
    for (char **path = parser->rest; *path != NULL; path++)
        words_add(parser->arena, &request->paths, *path);
    if (request->paths.count > 0)
        return true;
    if (!run_history_open(&request->history, parser->arena, error)) {
        text_add(error, ", or name an event file or a folder of them");
        return false;
    }
    words_add(parser->arena, &request->paths, request->history.folder);
    return true;
}

static bool would_lose_events(const Request *request, const char *output)
{
    const char *extension = strrchr(output, '.');
    /* With `--html *.jsonl`, the shell makes the first event file the output, and it is not among the inputs.
     */
    const bool is_event_file =
        extension != NULL && strcmp(extension, ".jsonl") == 0 && access(output, F_OK) == 0;
    return is_event_file || event_files_include(&request->inputs, output);
}

static bool find_inputs(Request *request, Text *error)
{
    VECTOR_EACH (path, &request->paths) {
        if (!event_files_add(&request->inputs, *path, error))
            return false;
    }
    for (int format = 0; format < FORMAT_COUNT; format++) {
        const char *output = request->outputs[format];
        if (output != NULL && would_lose_events(request, output)) {
            text_printf(error, "--%s would overwrite the event file %s", options[format].name, output);
            return false;
        }
    }
    return true;
}

static bool write_output(Report *report, int format, const char *path, Text *error)
{
    OutputFile file;
    text_printf(error, "cannot write %s: ", path);
    if (!output_file_open(&file, path, error))
        return false;
    const bool is_made = format == FORMAT_RULES ? write_rules(report, path, file.stream, error)
                                                : writers[format](report, file.stream, error);
    const bool complete = is_made && failures_intact(&report->store, error);
    if (!output_file_close(&file, complete, error))
        return false;
    text_truncate(error, 0);
    return true;
}

/* One file that cannot be written costs none of the others. The table is last, as its reader may leave early.
 */
static bool write_outputs(Report *report, const Request *request, Text *error)
{
    bool fine = true;
    FILE *table = stdout;
    const sighandler_t on_broken_pipe = signal(SIGPIPE, SIG_IGN);
    for (int format = 0; format < FORMAT_COUNT; format++) {
        const char *path = request->outputs[format];
        if (path == NULL)
            continue;
        if (output_descriptor(path) == STDOUT_FILENO)
            table = stderr;
        if (!write_output(report, format, path, error)) {
            report_print_error(error);
            fine = false;
        }
    }
    signal(SIGPIPE, on_broken_pipe);
    write_table(report, table, table_wants_colour(table), getenv(VARIABLE_SUMMARY) != NULL ? "repeat: " : "");
    return fine && failures_intact(&report->store, error);
}

static bool make_reports(Request *request, Text *error)
{
    /* Past a file size limit we want an error to report, and the chance to clean up. */
    signal(SIGXFSZ, SIG_IGN);
    Report report;
    report_init(&report, request->outputs[FORMAT_JUNIT] != NULL || request->outputs[FORMAT_HTML] != NULL ||
                             request->outputs[FORMAT_MARKDOWN] != NULL ||
                             request->outputs[FORMAT_JSON] != NULL);
    report.is_of_one_command = getenv(VARIABLE_SUMMARY) != NULL;
    const bool is_read = report_read(&report, &request->inputs, error);
    run_history_close(&request->history);
    const bool fine = is_read && write_outputs(&report, request, error);
    report_deinit(&report);
    return fine;
}

int command_report(int argc, char **argv)
{
    Request request = {0};
    Text error = {0};
    Arena arena = {0};
    OptionParser parser = options_start(&arena, options, argc, argv, false);
    bool fine = parse_options(&request, &parser, &error);
    if (request.wants_help)
        fputs(usage, stdout);
    else if (fine)
        fine = find_inputs(&request, &error) && make_reports(&request, &error);
    if (error.length > 0)
        report_print_error(&error);
    text_release(&error);
    run_history_close(&request.history);
    event_files_release(&request.inputs);
    arena_release(&arena);
    return fine ? 0 : STATUS_BAD_INPUT;
}
