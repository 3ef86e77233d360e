#include "inspect/report/report.h"

#include <string.h>

static NameKey program_key(const void *item)
{
    return (NameKey){.name = ((const Program *)item)->name};
}

static NameKey entry_key(const void *item)
{
    const Entry *entry = item;
    return (NameKey){entry->program, entry->kind, entry->id};
}

static NameKey fixture_key(const void *item)
{
    const SkippedFixture *fixture = item;
    return (NameKey){.owner = fixture->program, .name = fixture->key};
}

static NameKey string_key(const void *item)
{
    return (NameKey){.name = item};
}

static NameKey revision_key(const void *item)
{
    return (NameKey){.name = ((const Revision *)item)->name};
}

static NameKey run_key(const void *item)
{
    return (NameKey){.name = ((const Run *)item)->id};
}

static NameKey not_covered_key(const void *item)
{
    return (NameKey){.name = ((const NotCovered *)item)->program};
}

void report_init(Report *report, bool keeps_output)
{
    *report = (Report){.store.keeps_output = keeps_output,
                       .program_table.key_of = program_key,
                       .entry_table.key_of = entry_key,
                       .fixture_table.key_of = fixture_key,
                       .revision_table.key_of = revision_key,
                       .run_table.key_of = run_key,
                       .not_covered_table.key_of = not_covered_key,
                       .string_table.key_of = string_key};
}

void report_deinit(Report *report)
{
    name_table_release(&report->program_table);
    name_table_release(&report->entry_table);
    name_table_release(&report->fixture_table);
    name_table_release(&report->string_table);
    name_table_release(&report->revision_table);
    name_table_release(&report->run_table);
    name_table_release(&report->not_covered_table);
    text_release(&report->rule_notes);
    failures_release(&report->store);
    arena_release(&report->arena);
}

bool entry_is_whole_program(const Entry *entry)
{
    return strcmp(entry->id, entry->program->name) == 0;
}

uint64_t entry_trials(const Entry *entry)
{
    return count_sum(entry->passes, entry_failures(entry));
}

double entry_failure_rate(const Entry *entry)
{
    return entry_failures(entry) == 0 ? 0 : (double)entry_failures(entry) / (double)entry_trials(entry);
}

const char *report_string(Report *report, const char *string)
{
    char *copy = name_table_find(&report->string_table, string_key(string));
    if (copy == NULL) {
        copy = arena_string(&report->arena, string);
        name_table_add(&report->string_table, copy);
    }
    return copy;
}

const Revision *report_revision(Report *report, const char *name, double time)
{
    Revision *revision = name_table_find(&report->revision_table, (NameKey){.name = name});
    if (revision == NULL) {
        revision = arena_alloc(&report->arena, 1, sizeof *revision);
        *revision = (Revision){report_string(report, name), time, (uint32_t)report->revision_table.count};
        name_table_add(&report->revision_table, revision);
    }
    if (time > 0 && (revision->first_time == 0 || time < revision->first_time))
        revision->first_time = time;
    return revision;
}

Program *report_program(Report *report, const char *name)
{
    Program *program = name_table_find(&report->program_table, (NameKey){.name = name});
    if (program == NULL) {
        program = arena_alloc(&report->arena, 1, sizeof *program);
        program->name = report_string(report, name);
        name_table_add(&report->program_table, program);
    }
    return program;
}

/* Returns the bit that stands for the location's path. Its strings come from report_string. */
static uint16_t add_location(Report *report, Program *program, Location location)
{
    size_t path_index =
        program->location_count < MOST_LOCATIONS ? program->location_count : MOST_LOCATIONS - 1;
    bool known = false;
    for (size_t i = program->location_count; i-- > 0;) {
        const bool same_host = program->locations[i].host == location.host;
        const bool same_path = program->locations[i].path == location.path;
        if (same_path)
            path_index = i;
        known |= same_host && same_path;
        program->ambiguous |= same_host && !same_path && location.host[0] != '\0';
    }
    if (!known && program->location_count < MOST_LOCATIONS) {
        program->locations =
            arena_grow(&report->arena, program->locations, program->location_count, sizeof location);
        program->locations[program->location_count++] = location;
    }
    return (uint16_t)(1U << path_index);
}

ProgramRun *report_add_run(Report *report, const char *source, const char *program, Location location)
{
    ProgramRun *run = arena_alloc(&report->arena, 1, sizeof *run);
    run->earlier = report->last_run;
    run->source = report_string(report, source);
    run->location = (Location){report_string(report, location.host), report_string(report, location.path)};
    run->program = report_program(report, program);
    report->totals.programs += run->program->location_count == 0;
    run->path_bit = add_location(report, run->program, run->location);
    run->number = ++report->program_run_count;
    report->last_run = run;
    return run;
}

Entry *report_find(const Report *report, const Program *program, EntryKind kind, const char *id)
{
    return name_table_find(&report->entry_table, (NameKey){program, (int)kind, id});
}

Entry *report_entry(Report *report, Program *program, EntryKind kind, const char *id)
{
    Entry *entry = report_find(report, program, kind, id);
    if (entry == NULL) {
        const size_t id_size = strlen(id) + 1;
        entry = arena_alloc(&report->arena, 1, offsetof(Entry, id) + id_size);
        entry->program = program;
        entry->kind = (uint8_t)kind;
        memcpy(entry->id, id, id_size);
        name_table_add(&report->entry_table, entry);
    }
    return entry;
}

Problems *report_problems(Report *report, Entry *entry)
{
    if (entry->problems == NULL)
        entry->problems = arena_alloc(&report->arena, 1, sizeof *entry->problems);
    return entry->problems;
}

void report_remark(Report *report, Entry *entry, const ProgramRun *run, AttemptResult result,
                   const char *message)
{
    const FailureDetail detail = failure_remark(run, result, message);
    failures_add(&report->store, &report->arena, &report_problems(report, entry)->kept, &detail);
}

void report_run_problem(Report *report, const ProgramRun *run, const char *title, AttemptResult result,
                        const char *message)
{
    Entry *entry = report_entry(report, run->program, ENTRY_RUN, title);
    report_remark(report, entry, run, result, message);
    if (result == ATTEMPT_UNFINISHED)
        entry->problems->unfinished = true;
    else
        entry->problems->red_cause = RED_OWN_FAILURE;
}

void report_skipped_fixture(Report *report, const SkippedFixture *fixture)
{
    SkippedFixture *known = name_table_find(&report->fixture_table, fixture_key(fixture));
    if (known != NULL) {
        known->attempts = count_sum(known->attempts, fixture->attempts);
        return;
    }
    known = arena_alloc(&report->arena, 1, sizeof *known);
    *known = *fixture;
    known->key = arena_string(&report->arena, fixture->key);
    known->name = report_string(report, fixture->name);
    known->file = report_string(report, fixture->file);
    name_table_add(&report->fixture_table, known);
}

void report_warn(Report *report, const char *warning)
{
    if (report->warning_count == MOST_WARNINGS)
        return;
    warning = report_string(report, warning);
    for (size_t i = 0; i < report->warning_count; i++) {
        if (report->warnings[i] == warning)
            return;
    }
    report->warnings[report->warning_count++] = warning;
}
