#include "inspect/report/next_step.h"

#include "preload/contract/invocation.h"

#include <limits.h>
#include <string.h>
#include <unistd.h>

enum { LONGEST_COMMAND = 32 * 1024 };

static Invocation *unrecorded_of(Report *report, ProgramRun *run)
{
    if (run->unrecorded == NULL) {
        run->unrecorded = arena_alloc(&report->arena, 1, sizeof *run->unrecorded);
        words_add(&report->arena, &run->unrecorded->command, run->location.path);
    }
    return run->unrecorded;
}

void next_step_read_start(Report *report, ProgramRun *run, const StartEvent *start)
{
    run->invocation.program = run->location.path;
    run->invocation.argument_count = start->arguments.count;
    for (size_t i = 0; start->has_plain_arguments && i < start->arguments.count; i++)
        words_add(&report->arena, &unrecorded_of(report, run)->command, start->arguments.items[i]);
}

static const char *kept_unless_empty(Report *report, const char *string)
{
    return string[0] == '\0' ? NULL : report_string(report, string);
}

void next_step_read_surroundings(Report *report, ProgramRun *run, const EventSurroundings *surroundings)
{
    RedactedInvocation *invocation = &run->invocation;
    invocation->folder = kept_unless_empty(report, surroundings->directory);
    invocation->preloads = kept_unless_empty(report, surroundings->preloads);
    invocation->record = kept_unless_empty(report, surroundings->record);
    invocation->variables = (Words){0};
    VECTOR_EACH (variable, &surroundings->variables)
        words_add(&report->arena,
                  strchr(*variable, '=') == NULL ? &invocation->variables
                                                 : &unrecorded_of(report, run)->environment,
                  *variable);
}

static NextSubject subject_of(const Entry *entry)
{
    return entry->kind == ENTRY_UNIT       ? NEXT_FOR_FIXTURE
           : entry_is_whole_program(entry) ? NEXT_FOR_PROGRAM
                                           : NEXT_FOR_TEST;
}

/* A test before a fixture or a program, then red before green, then what failed a run itself, then the one
 * that fails most. */
static bool is_more_urgent(const Entry *entry, const Entry *other)
{
    if (subject_of(entry) != subject_of(other))
        return subject_of(entry) < subject_of(other);
    if (state_is_red(entry->state) != state_is_red(other->state))
        return state_is_red(entry->state);
    if (entry_failed_a_run_itself(entry) != entry_failed_a_run_itself(other))
        return entry_failed_a_run_itself(entry);
    if (entry_failure_rate(entry) != entry_failure_rate(other))
        return entry_failure_rate(entry) > entry_failure_rate(other);
    const int order = strcmp(entry->program->name, other->program->name);
    return (order != 0 ? order : strverscmp(entry->id, other->id)) < 0;
}

/* The command needs no `cd` to `here`, which may be NULL. */
static void add_command(Text *text, Report *report, const char *here)
{
    const Entry *chosen = NULL;
    for (size_t i = 0; i < report->entry_count; i++) {
        const Entry *entry = report->entries[i];
        if (entry_failures(entry) > 0 && !entry->is_mended && entry->state != STATE_EXPECTED &&
            !state_is_muted(entry->state) && entry->problems->last_failed->run->invocation.program != NULL &&
            (chosen == NULL || is_more_urgent(entry, chosen)))
            chosen = entry;
    }
    if (chosen == NULL)
        return;
    const ProgramRun *run = chosen->problems->last_failed->run;
    RedactedInvocation invocation = run->invocation;
    if (run->unrecorded != NULL) {
        const RedactedInvocation recorded = invocation_redact(&report->arena, run->unrecorded);
        invocation.variables = recorded.variables;
        invocation.record = recorded.record;
    }
    if (invocation.folder != NULL && here != NULL && strcmp(here, invocation.folder) == 0)
        invocation.folder = NULL;
    const size_t before = text->length;
    invocation_add_next_command(text, &invocation, subject_of(chosen), chosen->id);
    if (text->length - before > LONGEST_COMMAND)
        text_truncate(text, before);
}

void add_next_command(Text *text, Report *report)
{
    char here[PATH_MAX];
    add_command(text, report, getcwd(here, sizeof here));
}

void add_next_command_for_any_folder(Text *text, Report *report)
{
    add_command(text, report, NULL);
}
