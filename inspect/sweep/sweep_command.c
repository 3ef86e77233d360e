/* The command line of `repeat-inspect sweep`. */
#include "inspect/commands.h"

#include "inspect/lib/child.h"
#include "inspect/lib/display.h"
#include "inspect/lib/json.h"
#include "inspect/lib/options.h"
#include "inspect/lib/output_file.h"
#include "inspect/sweep/formats.h"
#include "inspect/sweep/learning.h"
#include "inspect/sweep/outputs.h"
#include "inspect/sweep/progress.h"
#include "inspect/sweep/result.h"
#include "inspect/sweep/schedule.h"
#include "inspect/sweep/shares.h"
#include "preload/base/status.h"
#include "preload/contract/settings/value.h"
#include "preload/linux/program_file.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT_DURATION (600 * SECOND)

static const char usage[] =
    "Usage: repeat-inspect sweep [OPTION]... -- COMMAND...\n"
    "Find the flaky tests of a whole project, and name their causes.\n"
    "\n"
    "Examples:\n"
    "  repeat-inspect sweep --duration 5m -- ctest --test-dir build\n"
    "  repeat-inspect sweep --only 'cache/evicts_*' --duration 1m -- make check\n"
    "  repeat-inspect sweep --shard 2/8 --json -- ctest >shares/2.json\n"
    "\n"
    "COMMAND runs once. The test programs that it started are then repeated, shuffled\n"
    "and disturbed, side by side in sandboxes, and what fails is diagnosed.\n"
    "Ctrl-C ends the sweep and shows what is known.\n"
    "\n"
    "  --duration TIME   Sets how long to go on after COMMAND has ended (10m).\n"
    "  --only PATTERNS   Sweeps only these tests, such as one that you just wrote.\n"
    "  --shard K/N       Takes share K of N of the work, or with `slurm` that of this\n"
    "                    task of a job array. `report` merges what --json prints.\n"
    "  --json            Prints the result as one JSON object.\n"
    "  --html FILE       Also writes the result as one HTML page.\n"
    "  --rules FILE      Creates or updates a rules file to retry the flaky tests.\n"
    "  --help            Shows this text.\n"
    "\n"
    "The status is 0 when nothing failed, 1 when a test or COMMAND did, and 2 when\n"
    "there was no test to sweep or a file could not be written.\n"
    "See `man repeat-inspect` for more.\n";

enum { OPTION_DURATION = FIRST_OPTION, OPTION_ONLY, OPTION_SHARD, OPTION_JSON, OPTION_HTML, OPTION_RULES };

static const struct option options[] = {
    {"duration", required_argument, NULL, OPTION_DURATION},
    {"only", required_argument, NULL, OPTION_ONLY},
    {"shard", required_argument, NULL, OPTION_SHARD},
    {"json", no_argument, NULL, OPTION_JSON},
    {"html", required_argument, NULL, OPTION_HTML},
    {"rules", required_argument, NULL, OPTION_RULES},
    HELP_OPTION,
    {0},
};

static bool parse_shard(Sweep *sweep, const char *text, Text *error)
{
    Given given = {.key = SETTING_SHARD, .text = text, .flag = "--shard"};
    const bool is_valid = value_parse(&sweep->arena, &given, environ, error);
    sweep->request.shard = given.shard_count > 0 ? given.number : 1;
    sweep->request.shard_count = given.shard_count > 0 ? given.shard_count : 1;
    return is_valid;
}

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
    case OPTION_SHARD:
        return parse_shard(sweep, value, error);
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
    else if (request->rules != NULL && request->shard_count > 1)
        text_add(error,
                 "one share cannot decide the rules; give --rules to the `report` that merges the shares");
    return error->length == 0;
}

static bool can_write(Output output, const char *path)
{
    if (path == NULL || (*path != '\0' && output_descriptor(path) != STDOUT_FILENO))
        return output_write(output, path, NULL);
    progress_say("error: cannot write %s: it needs a file, since the result goes to stdout", path);
    return false;
}

static void announce(const Sweep *sweep, size_t programs)
{
    Text line = {0};
    text_add(&line, "the command ran for ");
    add_time_span(&line, clock_now() - sweep->began);
    text_printf(&line, "; sweeping %zu test program%s now takes up to ", programs, programs == 1 ? "" : "s");
    add_time_span(&line, sweep->request.duration);
    if (sweep->interruption == 0)
        progress_say("%s", text_string(&line));
    if (sweep->interruption == 0 && sandbox_best_level() != SANDBOX_FULL)
        progress_say("warning: %s: %s",
                     sandbox_best_level() == SANDBOX_NONE ? "no further run would be safe"
                                                          : "the programs must run one at a time",
                     sandbox_obstacle());
    text_release(&line);
}

static int conclude(const Sweep *sweep)
{
    const SweepRequest *request = &sweep->request;
    json_t *result = result_make(sweep);
    progress_clear();
    const bool has_page = output_write(OUTPUT_PAGE, request->html, result);
    const bool has_rules = output_write(OUTPUT_RULES, request->rules, result);
    if (request->as_json)
        json_print(json_incref(result));
    else
        sweep_write_text(result, stdout);
    const bool has_failure = result_has_failure(result);
    json_decref(result);
    if (!has_page || !has_rules || sweep->has_given_up)
        return STATUS_BAD_INPUT;
    return has_failure ? STATUS_FAILED : sweep->interruption != 0 ? 128 + sweep->interruption : 0;
}

static int run_sweep(Sweep *sweep)
{
    workspace_remove_abandoned(&sweep->workspace, &sweep->arena);
    sweep->command_files = run_folder_named(&sweep->workspace, &sweep->arena, "command");
    const bool has_learnt = learn_programs(sweep);
    if (has_learnt) {
        announce(sweep, shares_assign(sweep));
        schedule_spend_time(sweep);
    }
    workspace_destroy(&sweep->workspace);
    return has_learnt ? conclude(sweep) : STATUS_BAD_INPUT;
}

int command_sweep(int argc, char **argv)
{
    Sweep sweep = {.request = {.duration = DEFAULT_DURATION, .shard = 1, .shard_count = 1},
                   .random = random_seed(),
                   .began = clock_now()};
    Text error = {0};
    int status = STATUS_BAD_INPUT;
    if (!parse(&sweep, argc, argv, &error)) {
        if (error.length == 0 && fputs(usage, stdout) != EOF)
            status = 0;
    } else if (can_write(OUTPUT_PAGE, sweep.request.html) && can_write(OUTPUT_RULES, sweep.request.rules)) {
        children_hold_signals(CHILDREN_DETACHED);
        status = workspace_create(&sweep.workspace, &sweep.arena, "sweep", &error) ? run_sweep(&sweep)
                                                                                   : STATUS_CANNOT_GO_ON;
    }
    if (error.length > 0)
        display_error(text_string(&error), ONE_LINE);
    text_release(&error);
    sweep_release(&sweep);
    return status;
}
