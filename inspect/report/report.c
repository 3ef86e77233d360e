#include "inspect/report/report.h"

#include "preload/base/plain.h"
#include "preload/contract/patterns/test_id.h"

#include <string.h>

static bool is_string(const void *entry, const void *wanted)
{
    return strcmp(entry, wanted) == 0;
}

static bool is_entry(const void *candidate, const void *id)
{
    return strcmp(((const Entry *)candidate)->id, id) == 0;
}

/* For one ID, no two programs or kinds have the same key. */
static Key entry_key(const Program *program, EntryKind kind, const char *id)
{
    return key_mix(key_of(id), (uintptr_t)program + kind);
}

/* Equal strings of a report have one address. */
static Key name_key(Report *report, const char *name)
{
    return key_mix(0, (uintptr_t)report_string(report, name));
}

void report_init(Report *report, bool keeps_output)
{
    *report = (Report){.store.keeps_output = keeps_output};
}

void report_deinit(Report *report)
{
    table_release(&report->program_table);
    table_release(&report->entry_table);
    table_release(&report->fixture_table);
    table_release(&report->string_table);
    table_release(&report->revision_table);
    table_release(&report->run_table);
    table_release(&report->not_covered_table);
    vector_release(&report->red_results);
    text_release(&report->rule_notes);
    failures_release(&report->store);
    arena_release(&report->arena);
}

bool entry_is_whole_program(const Entry *entry)
{
    /* A digest follows the name when there are arguments. Release 1.1.0 put the arguments themselves there.
     */
    const char *rest = plain_after(entry->id, entry->program->name);
    return rest != NULL && (*rest == '\0' || (entry->kind == ENTRY_TEST &&
                                              (*rest == ' ' || (*rest == '@' && id_has_digest(rest)))));
}

uint64_t entry_trials(const Entry *entry)
{
    return count_sum(entry->passes, entry_failures(entry));
}

double entry_failure_rate(const Entry *entry)
{
    return entry_failures(entry) == 0 ? 0 : (double)entry_failures(entry) / (double)entry_trials(entry);
}

FailureKinds entry_failure_kinds(const Entry *entry)
{
    const Failure *kept = entry_kept_failures(entry);
    return failures_by_kind(kept, entry_failed_a_run_itself(entry) ? failures_decisive(kept) : NULL);
}

bool entry_failed_a_run_itself(const Entry *entry)
{
    return state_is_red(entry->state) &&
           (entry->problems == NULL || entry->problems->red_cause != RED_UNIT_FAILED);
}

const char *report_string(Report *report, const char *string)
{
    char *copy = table_find_match(&report->string_table, key_of(string), is_string, string);
    if (copy == NULL) {
        copy = arena_string(&report->arena, string);
        table_add(&report->string_table, key_of(string), copy);
    }
    return copy;
}

const Revision *report_revision(Report *report, const char *name, double time)
{
    Revision *revision = table_get(&report->revision_table, name_key(report, name), &report->arena);
    if (revision->name == NULL)
        *revision = (Revision){.name = report_string(report, name),
                               .number = (uint32_t)table_count(&report->revision_table) - 1,
                               .alone.counts.revision = revision};
    if (time > 0 && (revision->first_time == 0 || time < revision->first_time))
        revision->first_time = time;
    return revision;
}

Program *report_program(Report *report, const char *name)
{
    Program *program = table_get(&report->program_table, name_key(report, name), &report->arena);
    program->name = report_string(report, name);
    return program;
}

/* Returns the bit that stands for the location's path. Its strings come from report_string. */
static uint16_t add_location(Report *report, Program *program, Location location)
{
    size_t path_index =
        program->locations.count < MOST_LOCATIONS ? program->locations.count : MOST_LOCATIONS - 1;
    bool known = false;
    for (size_t i = program->locations.count; i-- > 0;) {
        const bool same_host = program->locations.items[i].host == location.host;
        const bool same_path = program->locations.items[i].path == location.path;
        if (same_path)
            path_index = i;
        known |= same_host && same_path;
        program->ambiguous |= same_host && !same_path && location.host[0] != '\0';
    }
    if (!known && program->locations.count < MOST_LOCATIONS)
        vector_add_in(&report->arena, &program->locations, location);
    return (uint16_t)(1U << path_index);
}

ProgramRun *report_add_run(Report *report, const char *source, const char *program, Location location)
{
    ProgramRun *run = arena_alloc(&report->arena, 1, sizeof *run);
    run->earlier = report->last_run;
    run->source = report_string(report, source);
    run->location = (Location){report_string(report, location.host), report_string(report, location.path)};
    run->program = report_program(report, program);
    report->totals.programs += run->program->locations.count == 0;
    run->path_bit = add_location(report, run->program, run->location);
    run->number = ++report->program_run_count;
    report->last_run = run;
    return run;
}

Entry *report_find(const Report *report, const Program *program, EntryKind kind, const char *id)
{
    return table_find_match(&report->entry_table, entry_key(program, kind, id), is_entry, id);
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
        table_add(&report->entry_table, entry_key(program, kind, id), entry);
    }
    return entry;
}

Problems *report_problems(Report *report, Entry *entry)
{
    if (entry->problems == NULL)
        entry->problems = arena_alloc(&report->arena, 1, sizeof *entry->problems);
    return entry->problems;
}

Ruling *report_ruling(Report *report, Entry *entry)
{
    Problems *problems = report_problems(report, entry);
    if (problems->ruling == NULL)
        problems->ruling = arena_alloc(&report->arena, 1, sizeof *problems->ruling);
    return problems->ruling;
}

Rescue *report_rescue(Report *report, Problems *problems)
{
    if (problems->rescue == NULL) {
        problems->rescue = arena_alloc(&report->arena, 1, sizeof *problems->rescue);
        problems->rescue->scope = problems->rescue->retry_settings = report_string(report, "");
    }
    return problems->rescue;
}

void report_remark(Report *report, Entry *entry, const ProgramRun *run, AttemptResult result,
                   const char *message)
{
    const FailureDetail detail = failure_remark(run, result, message);
    failures_add(&report->store, &report->arena, &report_problems(report, entry)->kept, &detail);
}

/* The build is the judge: what did not fail it is not red, whoever has chosen to accept it. */
void red_result_settle(const RedResult *result, bool command_has_succeeded)
{
    Problems *problems = result->entry->problems;
    if (command_has_succeeded || (result->run != NULL && result->run->is_expected))
        problems->is_expected = true;
    else if (result->cause == NOT_RED)
        problems->unfinished = true;
    else
        problems->red_cause = (uint8_t)result->cause;
}

void report_red(Report *report, RedResult result)
{
    /* Only a result that may yet be accepted takes memory. */
    if (result.run == NULL || (result.run->is_wholly_read && result.run->run == NULL))
        red_result_settle(&result, false);
    else
        vector_add(&report->red_results, result);
}

void report_run_failure(Report *report, const char *title, const FailureDetail *detail)
{
    Entry *entry = report_entry(report, detail->run->program, ENTRY_RUN, title);
    failures_add(&report->store, &report->arena, &report_problems(report, entry)->kept, detail);
    failures_end_run(entry->problems->kept, true);
    report_red(report, (RedResult){entry, detail->run,
                                   detail->result == ATTEMPT_UNFINISHED ? NOT_RED : RED_OWN_FAILURE});
}

void report_run_problem(Report *report, const ProgramRun *run, const char *title, AttemptResult result,
                        const char *message)
{
    const FailureDetail detail = failure_remark(run, result, message);
    report_run_failure(report, title, &detail);
}

void report_skipped_fixture(Report *report, const SkippedFixture *fixture)
{
    const Key key = key_mix(name_key(report, fixture->key), (uintptr_t)fixture->program);
    SkippedFixture *known = table_get(&report->fixture_table, key, &report->arena);
    if (known->key != NULL) {
        known->attempts = count_sum(known->attempts, fixture->attempts);
        return;
    }
    *known = *fixture;
    known->key = report_string(report, fixture->key);
    known->name = report_string(report, fixture->name);
    known->file = report_string(report, fixture->file);
    vector_add_in(&report->arena, &report->fixtures, known);
}

Run *report_run_named(Report *report, const char *id)
{
    return id[0] == '\0' ? NULL : table_get(&report->run_table, name_key(report, id), &report->arena);
}

void report_not_covered(Report *report, const char *program, const char *reason)
{
    NotCovered *entry = table_get(&report->not_covered_table, name_key(report, program), &report->arena);
    if (entry->program != NULL)
        return;
    *entry = (NotCovered){report_string(report, program), report_string(report, reason)};
    vector_add_in(&report->arena, &report->not_covered, entry);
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
