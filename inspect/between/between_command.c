/* `repeat-inspect between`, which a sweep runs beside its hunts. It prints findings as `diagnose` does. */
#include "inspect/commands.h"

#include "inspect/between/search.h"
#include "inspect/lib/display.h"
#include "inspect/lib/json.h"
#include "inspect/lib/options.h"
#include "preload/base/status.h"
#include "preload/contract/settings/value.h"

#include <unistd.h>

static const char usage[] = "Usage: repeat-inspect between --limit TIME [--only PATTERNS] EVENTS_FOLDER\n"
                            "Serves `repeat-inspect sweep`: finds tests that another program makes fail.\n";

enum { OPTION_LIMIT = FIRST_OPTION, OPTION_ONLY };

static const struct option options[] = {
    {"limit", required_argument, NULL, OPTION_LIMIT},
    {"only", required_argument, NULL, OPTION_ONLY},
    HELP_OPTION,
    {0},
};

static json_t *json_row(const char *experiment, RunCount count)
{
    return json_pack("{s:o, s:o, s:o}", "experiment", json_text(experiment), "attempts",
                     json_count(count.runs), "failures", json_count(count.failures));
}

static json_t *json_clash(Arena *arena, const Clash *clash)
{
    const ClashWords words = clash_words(arena, clash);

    const Failure *symptom = &clash->symptom;
    return json_pack(
        "{s:o, s:s, s:s, s:o, s:o, s:o, s:n, s:o, s:o, s:{s:s, s:o, s:o, s:o}, s:[o, o], s:o, s:o, s:o}",
        "testID", json_text(clash->test->id), "cause", words.cause, "confidence",
        clash->is_certain ? "high" : "low", "culprits",
        clash->culprit != NULL ? json_pack("[o]", json_text(clash->culprit)) : json_array(), "otherProgram",
        json_text(clash->other->name), "resource", json_text(clash->resource), "place", "explanation",
        json_text(words.explanation), "remedy", json_text(words.remedy), "symptom", "result", symptom->result,
        "message", json_text(symptom->message), "file", json_text(symptom->file), "line",
        json_count(symptom->line), "evidence", json_row(words.control, clash->without),
        json_row(words.experiment, clash->with), "command", json_text(clash->command), "program",
        json_text(clash->test->program), "programName", json_text(clash->test->program_name));
}

static void print_result(Arena *arena, const SearchResult *result)
{
    json_t *findings = json_array();
    VECTOR_EACH (clash, &result->clashes)
        json_array_append_new(findings, json_clash(arena, clash));
    json_print(json_pack("{s:o, s:o}", "findings", findings, "gap", json_text(result->gap)));
}

/* Gives the folder, or NULL. */
static const char *parse(OptionParser *parser, Bench *bench, SearchRequest *request, Text *error)
{
    const char *events = NULL;
    for (int option; error->length == 0 && (option = options_next(parser, error)) != OPTIONS_END;) {
        Given limit = {.key = SETTING_DURATION, .text = parser->value, .flag = parser->name};
        if (option == OPTION_LIMIT && value_parse(parser->arena, &limit, environ, error))
            bench->deadline = clock_now() + (Nanoseconds)limit.number;
        else if (option == OPTION_ONLY)
            request->only = pattern_list_parse(parser->arena, parser->value, error);
        else if (option == OPTION_OPERAND)
            events = parser->value;
        else
            return NULL;
    }
    if (error->length == 0 && (events == NULL || bench->deadline == 0))
        text_add(error, "it takes a limit and a folder");
    return error->length == 0 ? events : NULL;
}

int command_between(int argc, char **argv)
{
    Arena arena = {0};
    Text error = {0};
    Workspace workspace = {0};
    Bench bench = {.arena = &arena, .workspace = &workspace};
    SearchRequest request = {0};
    OptionParser parser = options_start(&arena, options, argc, argv, false);
    const char *events = parse(&parser, &bench, &request, &error);
    int status = events == NULL ? options_answer(usage, &error) : 0;
    if (events != NULL) {
        children_hold_signals(CHILDREN_DETACHED);
        if (workspace_create(&workspace, &arena, "between", &error)) {
            workspace_remove_abandoned(&workspace, &arena);
            const Neighbours neighbours = neighbours_read(&arena, events);
            const SearchResult result = search_between(&bench, neighbours, request);
            print_result(&arena, &result);
            neighbours_release(neighbours);
        } else {
            display_error(text_string(&error), ONE_LINE);
            status = STATUS_CANNOT_GO_ON;
        }
    }
    workspace_destroy(&workspace);
    text_release(&error);
    arena_release(&arena);
    return status;
}
