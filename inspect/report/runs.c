#include "inspect/report/runs.h"

#include "preload/base/status.h"
#include "preload/contract/settings/value.h"

#include <stdlib.h>
#include <string.h>

struct Command {
    Command *earlier;
    ProgramRun stand_in; /* what its row is filed under */
    bool has_ended;
    bool ran_nothing;
    bool was_interrupted;
    uint64_t status;
    uint64_t signal;
};

static void note_start(Report *report, ProgramRun *program_run, const Event *event)
{
    const double time = event->time;
    program_run->run = report_run_named(report, event->start.run);
    program_run->time = time;
    if (time > 0 && (report->first_time == 0 || time < report->first_time))
        report->first_time = time;
    if (time > report->last_time)
        report->last_time = time;
}

/* Whether a rules file can hold it on one line as it stands. */
static bool is_plain_value(const char *value)
{
    const size_t length = strlen(value);
    for (size_t i = 0; i < length; i++) {
        if (value[i] < ' ' || value[i] > '~' || value[i] == '"' || value[i] == '\'')
            return false;
    }
    return length > 0 && length <= LONGEST_NAME && strchr(", ", value[length - 1]) == NULL;
}

/* Not the scope and the attempts, which may differ from unit to unit. */
static const char *retry_settings(Report *report, const StartEvent *start)
{
    static const SettingKey keys[] = {SETTING_ISOLATION,     SETTING_ROLLBACK, SETTING_SERIAL,
                                      SETTING_SKIP_FIXTURES, SETTING_RETRY_ON, SETTING_TIMEOUT,
                                      SETTING_DELAY,         SETTING_BACKOFF,  SETTING_MAX_DELAY};
    Text lines = {0};
    Text unwanted = {0};
    Arena arena = {0};
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        const SettingInfo *info = setting_info(keys[i]);
        const char *value = start->settings[keys[i]];
        if (value != NULL && strcmp(value, info->by_default) != 0 && is_plain_value(value) &&
            value_parse(&arena, &(Given){.key = keys[i], .text = value}, NULL, &unwanted))
            text_printf(&lines, strpbrk(value, "#;") != NULL ? "%s = \"%s\"\n" : "%s = %s\n", info->name,
                        value);
    }
    const char *cleanup = start->settings[SETTING_CLEANUP];
    if (cleanup != NULL && strcmp(cleanup, setting_info(SETTING_CLEANUP)->by_default) != 0)
        text_add(&lines, "# " MEASURED_PREFIX "keep giving it your REPEAT_CLEANUP, which is not stored\n");
    const char *kept = report_string(report, text_string(&lines));
    arena_release(&arena);
    text_release(&unwanted);
    text_release(&lines);
    return kept;
}

void runs_add_program(Report *report, ProgramRun *program_run, const Event *event)
{
    const StartEvent *start = &event->start;
    note_start(report, program_run, event);
    program_run->revision = report_revision(report, start->revision, event->time);
    program_run->shard = start->shard;
    program_run->shard_count = start->shard_count;
    program_run->argument_digest = start->argument_digest;
    const char *unhooked = start->settings[SETTING_UNHOOKED];
    program_run->is_unhooked_test = strcmp(start->framework, "none") == 0 && unhooked != NULL &&
                                    span_is_word(span_trim(span_of(unhooked)), "repeat");
    program_run->retry_settings = retry_settings(report, start);
}

Command *runs_add_command(Report *report, const char *source, const Event *event)
{
    const StartEvent *start = &event->start;
    Command *command = arena_alloc(&report->arena, 1, sizeof *command);
    command->earlier = report->last_command;
    report->last_command = command;
    command->stand_in =
        (ProgramRun){.program = report_program(report, start->name),
                     .source = report_string(report, source),
                     .location = {report_string(report, start->host), report_string(report, start->program)}};
    note_start(report, &command->stand_in, event);
    Run *run = command->stand_in.run;
    if (run != NULL && (run->command == NULL || event->time < run->command->stand_in.time))
        run->command = command;
    return command;
}

void command_end(Command *command, const Event *event)
{
    command->has_ended = true;
    command->ran_nothing = event->end.ran_nothing;
    command->was_interrupted = event->end.was_interrupted;
    command->status = event->end.status;
    command->signal = event->end.signal;
}

static bool has_succeeded(const Command *command)
{
    return command != NULL && command->has_ended && command->signal == 0 &&
           (command->status == 0 || command->status == STATUS_SKIPPED);
}

static void check_command(Report *report, const Command *command)
{
    const Run *run = command->stand_in.run;
    const bool was_stopped = !command->has_ended || command->signal != 0;
    const bool is_explained = run != NULL && run->has_red_result && !run->has_uncovered_program;
    if (has_succeeded(command) || (!was_stopped && is_explained) ||
        (command->was_interrupted && run != NULL && run->has_interrupted_program))
        return;
    Text message = {0};
    text_add(&message, command->stand_in.location.path);
    if (!command->has_ended)
        text_add(&message, " has no recorded end: it was killed, or is still running");
    else if (command->signal != 0)
        text_printf(&message, " was interrupted by signal %ju", (uintmax_t)command->signal);
    else if (command->ran_nothing)
        text_add(&message, " had none of the tests that were to be run or repeated");
    else if (command->status == UNKNOWN_STATUS)
        text_add(&message, " ended with no known status");
    else
        text_printf(&message, " ended with status %ju; its own output says what failed",
                    (uintmax_t)command->status);
    report_run_problem(report, &command->stand_in, command->was_interrupted ? INTERRUPTED_TITLE : "(command)",
                       command->has_ended && !command->was_interrupted ? ATTEMPT_FAILURE : ATTEMPT_UNFINISHED,
                       text_string(&message));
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
    return order != 0 ? order : strcmp(a->argument_digest.text, b->argument_digest.text);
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
    report->totals.runs = table_count(&report->run_table) + count_unnamed_runs(report);
    /* Where there is a command, a signal for one of its programs may have come from a driver. */
    report->was_interrupted =
        report->totals.runs == 1 &&
        (report->last_command != NULL ? report->last_command->was_interrupted
                                      : report->last_run != NULL && report->last_run->was_interrupted);
    for (const Command *command = report->last_command; command != NULL; command = command->earlier)
        check_command(report, command);
    VECTOR_EACH (result, &report->red_results)
        red_result_settle(result, result->run->run != NULL && has_succeeded(result->run->run->command));
    vector_release(&report->red_results);
}
