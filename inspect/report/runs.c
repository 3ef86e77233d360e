#include "inspect/report/runs.h"

#include "inspect/lib/event_reader.h"
#include "inspect/lib/visible.h"
#include "preload/base/status.h"

#include <stdlib.h>
#include <string.h>

enum { LONGEST_COMMAND_SHOWN = 200, LONGEST_WORDS = 8 * 1024 };

struct Command {
    Command *earlier;
    ProgramRun stand_in; /* what its row is filed under */
    const char *words;
    bool has_ended;
    uint64_t status;
    uint64_t signal;
};

Run *run_named_in(Report *report, const json_t *event)
{
    const char *id = event_string(event, "run", "");
    if (id[0] == '\0')
        return NULL;
    Run *run = name_table_find(&report->run_table, (NameKey){.name = id});
    if (run == NULL) {
        run = arena_alloc(&report->arena, 1, sizeof *run);
        run->id = arena_string(&report->arena, id);
        name_table_add(&report->run_table, run);
    }
    return run;
}

/* Each after a space, quoted for a shell. NULL when they are too long to print. */
static const char *shell_words(Report *report, const json_t *list)
{
    Text words = {0};
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *word = json_string_value(json_array_get(list, i));
        text_add(&words, " ");
        text_add_shell_word(&words, word != NULL ? word : "");
    }
    const char *kept = words.length > LONGEST_WORDS ? NULL : report_string(report, text_string(&words));
    text_release(&words);
    return kept;
}

static void note_start(Report *report, ProgramRun *program_run, const json_t *event)
{
    const double time = event_time(event);
    program_run->run = run_named_in(report, event);
    program_run->time = time;
    if (time > 0 && (report->first_time == 0 || time < report->first_time))
        report->first_time = time;
    if (time > report->last_time)
        report->last_time = time;
}

void runs_add_program(Report *report, ProgramRun *program_run, const json_t *event)
{
    note_start(report, program_run, event);
    program_run->revision = report_revision(report, event_string(event, "revision", ""), program_run->time);
    if (event_string(event, "program", NULL) != NULL)
        program_run->arguments = shell_words(report, json_object_get(event, "arguments"));
}

Command *runs_add_command(Report *report, const char *source, const json_t *event)
{
    const json_t *words = json_object_get(event, "command");
    const char *path = json_string_value(json_array_get(words, 0));
    path = report_string(report, path != NULL && strlen(path) <= LONGEST_NAME ? path : "command");
    Command *command = arena_alloc(&report->arena, 1, sizeof *command);
    command->earlier = report->last_command;
    report->last_command = command;
    command->words = shell_words(report, words);
    command->stand_in =
        (ProgramRun){.program = report_program(report, path_base_name(path)),
                     .source = report_string(report, source),
                     .location = {report_string(report, event_string(event, "host", "")), path}};
    note_start(report, &command->stand_in, event);
    return command;
}

void command_end(Command *command, const json_t *event)
{
    command->has_ended = true;
    command->status = event_count(event, "status", UINT64_MAX);
    command->signal = event_count(event, "signal", 0);
}

void runs_add_not_covered(Report *report, Run *run, const json_t *event)
{
    Run *named = run_named_in(report, event);
    if (named != NULL || run != NULL)
        (named != NULL ? named : run)->has_uncovered_program = true;
    const char *program = event_string(event, "program", "a program");
    if (name_table_find(&report->not_covered_table, (NameKey){.name = program}) != NULL)
        return;
    NotCovered *entry = arena_alloc(&report->arena, 1, sizeof *entry);
    *entry = (NotCovered){report_string(report, program),
                          report_string(report, event_string(event, "reason", ""))};
    report->not_covered = arena_grow(&report->arena, report->not_covered, report->not_covered_table.count,
                                     sizeof(NotCovered *));
    report->not_covered[report->not_covered_table.count] = entry;
    name_table_add(&report->not_covered_table, entry);
}

static void check_command(Report *report, const Command *command)
{
    const Run *run = command->stand_in.run;
    const bool was_stopped = !command->has_ended || command->signal != 0;
    const bool is_explained = run != NULL && run->has_red_result && !run->has_uncovered_program;
    if (!was_stopped && (command->status == 0 || command->status == STATUS_SKIPPED || is_explained))
        return;
    Text message = {0};
    const bool has_words = command->words != NULL && command->words[0] != '\0';
    text_add(&message, has_words ? command->words + 1 : command->stand_in.location.path);
    shorten(&message, LONGEST_COMMAND_SHOWN);
    if (!command->has_ended)
        text_add(&message, " has no recorded end: it was killed, or is still running");
    else if (command->signal != 0)
        text_printf(&message, " was interrupted by signal %ju", (uintmax_t)command->signal);
    else if (command->status == UINT64_MAX)
        text_add(&message, " ended with no known status");
    else
        text_printf(&message, " ended with status %ju; its own output says what failed",
                    (uintmax_t)command->status);
    report_run_problem(report, &command->stand_in, "(command)",
                       command->has_ended ? ATTEMPT_FAILURE : ATTEMPT_UNFINISHED, text_string(&message));
    text_release(&message);
}

static int compare_addresses(const void *a, const void *b)
{
    return ((uintptr_t)a > (uintptr_t)b) - ((uintptr_t)a < (uintptr_t)b);
}

/* Equal strings of a report have one address. */
static int compare_invocations(const void *left, const void *right)
{
    const ProgramRun *a = *(const ProgramRun *const *)left;
    const ProgramRun *b = *(const ProgramRun *const *)right;
    int order = compare_addresses(a->program, b->program);
    if (order == 0 && a->program->ambiguous)
        order = compare_addresses(a->location.path, b->location.path);
    return order != 0 ? order : compare_addresses(a->arguments, b->arguments);
}

/* A run starts each program once, so there were as many as the starts of the program that has most. */
static uint64_t count_unnamed_runs(Report *report)
{
    const ProgramRun **starts = arena_alloc(&report->arena, report->program_run_count, sizeof(ProgramRun *));
    size_t count = 0;
    for (const ProgramRun *start = report->last_run; start != NULL; start = start->earlier) {
        if (start->run == NULL)
            starts[count++] = start;
    }
    qsort(starts, count, sizeof(ProgramRun *), compare_invocations);
    uint64_t most = 0;
    for (size_t i = 0, alike = 0; i < count; i++) {
        alike = i > 0 && compare_invocations(&starts[i - 1], &starts[i]) == 0 ? alike + 1 : 1;
        most = alike > most ? alike : most;
    }
    return most;
}

void runs_close(Report *report)
{
    report->totals.runs = report->run_table.count + count_unnamed_runs(report);
    for (const Command *command = report->last_command; command != NULL; command = command->earlier)
        check_command(report, command);
}
