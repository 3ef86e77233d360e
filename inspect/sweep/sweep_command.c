/* The command line of `repeat-inspect sweep`. */
#include "inspect/commands.h"

#include "inspect/lib/display.h"
#include "inspect/lib/json.h"
#include "inspect/lib/options.h"
#include "inspect/lib/output_file.h"
#include "inspect/sweep/job.h"
#include "inspect/sweep/learning.h"
#include "inspect/sweep/progress.h"
#include "inspect/sweep/result.h"
#include "inspect/sweep/schedule.h"
#include "preload/base/status.h"
#include "preload/contract/settings/value.h"
#include "preload/linux/program_file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT_DURATION (600 * SECOND)

static const char usage[] = "Usage: repeat-inspect sweep [OPTION]... -- COMMAND...\n"
                            "Find the flaky tests of a whole project, and name their causes.\n"
                            "COMMAND, such as ctest or make check, runs once. Each test program that it\n"
                            "started is then repeated, shuffled and disturbed, and what fails is diagnosed.\n"
                            "Ctrl-C ends the sweep and shows what is known.\n"
                            "\n"
                            "  --duration TIME   Sets how long to go on after COMMAND has ended (10m).\n"
                            "  --only PATTERNS   Sweeps only these tests, such as one that you just wrote.\n"
                            "  --json            Prints the result as one JSON object.\n"
                            "  --html FILE       Also writes the result as one HTML page.\n"
                            "  --rules FILE      Creates or updates a rules file to retry the flaky tests.\n"
                            "  --help            Shows this text.\n"
                            "\n"
                            "The status is 0 when nothing was found, 1 when something was, and 2 when there\n"
                            "was no test to sweep or a file could not be written.\n";

enum { OPTION_DURATION = FIRST_OPTION, OPTION_ONLY, OPTION_JSON, OPTION_HTML, OPTION_RULES };

static const struct option options[] = {
    {"duration", required_argument, NULL, OPTION_DURATION},
    {"only", required_argument, NULL, OPTION_ONLY},
    {"json", no_argument, NULL, OPTION_JSON},
    {"html", required_argument, NULL, OPTION_HTML},
    {"rules", required_argument, NULL, OPTION_RULES},
    HELP_OPTION,
    {0},
};

static bool parse_time(Arena *arena, Given given, Nanoseconds *time, Text *error)
{
    if (!value_parse(arena, &given, environ, error))
        return false;
    *time = (Nanoseconds)given.number;
    return true;
}

static bool take_option(Sweep *sweep, int option, const char *value, Text *error)
{
    SweepRequest *request = &sweep->request;
    switch (option) {
    case OPTION_DURATION:
        return parse_time(&sweep->arena,
                          (Given){.key = SETTING_DURATION, .text = value, .flag = "--duration"},
                          &request->duration, error);
    case OPTION_ONLY:
        request->only = value;
        return value_parse(&sweep->arena, &(Given){.key = SETTING_ONLY, .text = value, .flag = "--only"},
                           environ, error);
    case OPTION_JSON:
        request->as_json = true;
        return true;
    case OPTION_HTML:
    case OPTION_RULES:
        *(option == OPTION_HTML ? &request->html : &request->rules) = value;
        return true;
    default:
        text_add(error, "; see repeat-inspect sweep --help");
        return false;
    }
}

/* False without an error when help is asked for. */
static bool parse(Sweep *sweep, int argc, char **argv, Text *error)
{
    SweepRequest *request = &sweep->request;
    OptionParser parser = options_start(&sweep->arena, options, argc, argv, true);
    for (int option; (option = options_next(&parser, error)) != OPTIONS_END;) {
        if (option == OPTION_HELP || !take_option(sweep, option, parser.value, error))
            return false;
    }
    request->command = parser.rest;
    const char *timeout = getenv(SETTING_PREFIX "TIMEOUT");
    if (timeout != NULL && *timeout != '\0' &&
        !parse_time(&sweep->arena, (Given){.key = SETTING_TIMEOUT, .text = timeout}, &request->timeout,
                    error))
        return false;
    const char *path = NULL;
    const int cause =
        *parser.rest != NULL ? program_file_find(&sweep->arena, getenv("PATH"), *parser.rest, &path) : 0;
    if (request->duration == 0)
        text_add(error, "--duration must be more than 0");
    else if (*parser.rest == NULL)
        text_add(error, "sweep needs the project's test command, as in: repeat-inspect sweep -- ctest");
    else if (cause != 0)
        text_printf(error, "cannot run %s: %s", shown_program(&sweep->arena, path), strerror(cause));
    else if (request->html != NULL && request->rules != NULL && strcmp(request->html, request->rules) == 0)
        text_printf(error, "--html and --rules both name %s", request->html);
    return error->length == 0;
}

/* Writes `result` as a page, or the rules when it is NULL. Without `is_kept`, it only checks that the file
 * can be written. */
static bool write_file(Sweep *sweep, const char *path, const json_t *result, bool is_kept)
{
    Text error = {0};
    OutputFile file;
    bool is_written = path == NULL;
    if (path != NULL && (*path == '\0' || output_descriptor(path) == STDOUT_FILENO)) {
        text_add(&error, "it needs a file, since the result goes to stdout");
    } else if (path != NULL && output_file_open(&file, path, &error)) {
        if (is_kept && result != NULL)
            sweep_write_html(result, file.stream);
        const bool is_whole = is_kept && (result != NULL || sweep_write_rules(sweep, file.stream, &error));
        is_written = output_file_close(&file, is_whole, &error) || !is_kept;
    }
    if (!is_written)
        progress_say("error: cannot write %s: %s", path, text_string(&error));
    text_release(&error);
    return is_written;
}

static void announce(const Sweep *sweep)
{
    Text line = {0};
    text_printf(&line, "the command ran %zu test program%s in ", sweep->programs.count,
                sweep->programs.count == 1 ? "" : "s");
    add_time_span(&line, clock_now() - sweep->began);
    text_add(&line, "; the sweep now takes up to ");
    add_time_span(&line, sweep->request.duration);
    if (sweep->interruption == 0)
        progress_say("%s", text_string(&line));
    text_release(&line);
}

static int conclude(Sweep *sweep)
{
    const SweepRequest *request = &sweep->request;
    json_t *result = result_make(sweep);
    progress_clear();
    const bool has_page = write_file(sweep, request->html, result, true);
    const bool has_rules = write_file(sweep, request->rules, NULL, true);
    if (request->as_json)
        json_print(json_incref(result));
    else
        sweep_write_text(result, stdout);
    const bool has_findings = json_array_size(json_object_get(result, "findings")) > 0;
    json_decref(result);
    if (!has_page || !has_rules)
        return STATUS_BAD_INPUT;
    return has_findings ? STATUS_FAILED : sweep->interruption != 0 ? 128 + sweep->interruption : 0;
}

static int run_sweep(Sweep *sweep)
{
    sweep->files = run_folder_named(&sweep->workspace, &sweep->arena, "job");
    Report report;
    if (sweep->request.rules != NULL) {
        report_init(&report, false);
        sweep->report = &report;
    }
    const bool has_learnt = learn_programs(sweep);
    if (has_learnt) {
        announce(sweep);
        schedule_spend_time(sweep);
    }
    workspace_destroy(&sweep->workspace);
    const int status = has_learnt ? conclude(sweep) : STATUS_BAD_INPUT;
    for (size_t i = 0; i < sweep->suspects.count; i++) {
        json_decref(sweep->suspects.items[i].symptom);
        json_decref(sweep->suspects.items[i].finding);
    }
    if (sweep->report != NULL)
        report_deinit(&report);
    sweep->report = NULL;
    return status;
}

int command_sweep(int argc, char **argv)
{
    Sweep sweep = {.request.duration = DEFAULT_DURATION, .random = random_seed(), .began = clock_now()};
    Text error = {0};
    int status = STATUS_BAD_INPUT;
    if (!parse(&sweep, argc, argv, &error)) {
        if (error.length == 0 && fputs(usage, stdout) != EOF)
            status = 0;
    } else if (write_file(&sweep, sweep.request.html, NULL, false) &&
               write_file(&sweep, sweep.request.rules, NULL, false)) {
        children_hold_signals(CHILDREN_DETACHED);
        status = workspace_create(&sweep.workspace, &sweep.arena, "sweep", &error) ? run_sweep(&sweep)
                                                                                   : STATUS_CANNOT_GO_ON;
    }
    if (error.length > 0)
        display_error(text_string(&error), ONE_LINE);
    text_release(&error);
    arena_release(&sweep.arena);
    return status;
}
