#include "inspect/report/next_step.h"

#include "inspect/lib/event_reader.h"
#include "preload/contract/next_command.h"

#include <limits.h>
#include <string.h>
#include <unistd.h>

void next_step_read_surroundings(Report *report, ProgramRun *run, const json_t *event)
{
    Text words = {0};
    char here[PATH_MAX];
    const char *folder = event_string(event, "directory", "");
    if (folder[0] != '\0' && (getcwd(here, sizeof here) == NULL || strcmp(here, folder) != 0))
        command_add_folder(&words, folder);
    const json_t *variables = json_object_get(event, "variables");
    for (size_t i = 0; i < json_array_size(variables); i++) {
        const char *variable = json_string_value(json_array_get(variables, i));
        Span value = span_of(variable != NULL ? variable : "");
        const Span name = span_take_until(&value, '=');
        command_add_variable(&words, name, value.start);
    }
    const char *preloads = event_string(event, "preloads", NULL);
    if (preloads != NULL)
        command_add_variable(&words, span_of("LD_PRELOAD"), preloads);
    if (words.length > 0 && words.length <= LONGEST_NAME)
        run->surroundings = report_string(report, text_string(&words));
    text_release(&words);
}

static NextSubject subject_of(const Entry *entry)
{
    return entry->kind == ENTRY_UNIT       ? NEXT_FOR_FIXTURE
           : entry_is_whole_program(entry) ? NEXT_FOR_PROGRAM
                                           : NEXT_FOR_TEST;
}

/* A test before a fixture or a program, then red before green, then the one that fails most. */
static bool is_more_urgent(const Entry *entry, const Entry *other)
{
    if (subject_of(entry) != subject_of(other))
        return subject_of(entry) < subject_of(other);
    if (state_is_red(entry->state) != state_is_red(other->state))
        return state_is_red(entry->state);
    if (entry_failure_rate(entry) != entry_failure_rate(other))
        return entry_failure_rate(entry) > entry_failure_rate(other);
    const int order = strcmp(entry->program->name, other->program->name);
    return (order != 0 ? order : strverscmp(entry->id, other->id)) < 0;
}

void add_next_command(Text *text, Report *report)
{
    const Entry *chosen = NULL;
    for (size_t i = 0; i < report->entry_count; i++) {
        const Entry *entry = report->entries[i];
        if (entry_failures(entry) > 0 && !entry->is_mended &&
            entry->problems->last_failed->run->arguments != NULL &&
            (chosen == NULL || is_more_urgent(entry, chosen)))
            chosen = entry;
    }
    if (chosen == NULL)
        return;
    const ProgramRun *run = chosen->problems->last_failed->run;
    if (run->surroundings != NULL)
        text_add(text, run->surroundings);
    command_add_next(text, subject_of(chosen), chosen->id, run->location.path);
    text_add(text, run->arguments);
}
