/* The results as one JSON object, for other programs. docs/reference.md lists the keys. */
#include "inspect/lib/json.h"
#include "inspect/report/next_step.h"
#include "inspect/report/totals.h"
#include "inspect/report/wording.h"
#include "inspect/report/writers.h"
#include "preload/contract/interval.h"

#include <stdlib.h>
#include <string.h>

enum { JSON_REPORT_VERSION = 1, DUMP_FLAGS = JSON_COMPACT | JSON_REAL_PRECISION(13) };

/* NULL, which leaves a key out, for an empty string. */
static json_t *optional_string(const char *string)
{
    return string == NULL || string[0] == '\0' ? NULL : json_text(string);
}

static json_t *string(const char *text)
{
    return json_text(text != NULL ? text : "");
}

/* Takes `value`, and leaves the key out when that is NULL. */
static void set(json_t *object, const char *key, json_t *value)
{
    json_object_set_new(object, key, value);
}

static json_t *time_or_null(double seconds)
{
    return seconds > 0 ? json_real(seconds) : NULL;
}

static json_t *moment_json(const Moment *moment)
{
    return json_pack("{so*so}", "time", time_or_null(moment->time), "revision",
                     string(moment->run->revision->name));
}

static json_t *revisions_json(const Entry *entry)
{
    RevisionCounts *list = NULL;
    const size_t length = history_list(&entry->history, entry_counts(entry), &list);
    json_t *revisions = json_array();
    for (size_t i = 0; i < length; i++)
        json_array_append_new(revisions, json_pack("{sososo}", "revision", string(list[i].revision->name),
                                                   "passes", json_count(list[i].passes), "failures",
                                                   json_count(list[i].failures)));
    free(list);
    return revisions;
}

static json_t *issue_json(Report *report, FailureKind kind)
{
    const FailureDetail detail = failures_load(&report->store, kind.example);
    const AttemptNotes *notes = detail.notes;
    json_t *issue = json_object();
    set(issue, "result", string(attempt_result_name(detail.result)));
    set(issue, "count", json_count(kind.count));
    set(issue, "decisive", kind.is_decisive ? json_true() : NULL);
    set(issue, "message", string(detail.message));
    set(issue, "file", string(detail.file));
    set(issue, "line", json_count(detail.line));
    set(issue, "fixture", optional_string(detail.fixture));
    set(issue, "output", optional_string(detail.output));
    set(issue, "backtrace", backtrace_unpack(detail.backtrace));
    set(issue, "varied", optional_string(notes->varied));
    if (notes->left_count > 0) {
        json_t *paths = json_array();
        for (size_t i = 0; i < notes->paths_kept; i++)
            json_array_append_new(paths, string(notes->paths[i]));
        set(issue, "paths", paths);
        set(issue, "pathCount", json_count(notes->left_count));
        set(issue, "keptIn", optional_string(notes->kept_in));
    }
    return issue;
}

static json_t *entry_json(Report *report, const Entry *entry)
{
    static const char *const kinds[] = {
        [ENTRY_TEST] = "test", [ENTRY_UNIT] = "fixtures", [ENTRY_RUN] = "run"};
    json_t *row = json_object();
    set(row, "program", string(entry->program->name));
    set(row, "testID", string(entry->id));
    set(row, "kind", json_string(kinds[entry->kind]));
    set(row, "result", json_string(state_name(entry->state)));
    set(row, "red", json_boolean(state_is_red(entry->state)));
    set(row, "flaky", json_boolean(state_is_flaky(entry->state)));
    set(row, "quarantined", json_boolean(entry->quarantined));
    if (entry_is_muted(entry)) {
        set(row, "muted", json_true());
        set(row, "passesSinceFailure", json_count(entry_ruling(entry).muted_passes));
    }
    set(row, "passes", json_count(entry->passes));
    set(row, "failures", json_count(entry_failures(entry)));
    set(row, "skips", json_count(entry->skips));
    if (entry_trials(entry) > 0) {
        const Interval interval = failure_rate_interval(entry_failures(entry), entry_trials(entry));
        set(row, "failureRate", json_real(entry_failure_rate(entry)));
        set(row, "interval", json_pack("{sfsf}", "low", interval.low, "high", interval.high));
    }
    if (entry->timed > 0)
        set(row, "meanDuration", json_real(entry->mean_seconds));
    set(row, "reason", optional_string(entry_reason(entry)));
    if (entry_failures(entry) > 0) {
        set(row, "firstFailed", moment_json(entry->problems->first_failed));
        set(row, "lastFailed", moment_json(entry->problems->last_failed));
    }
    set(row, "revisions", revisions_json(entry));
    json_t *issues = json_array();
    const FailureKinds failures = entry_failure_kinds(entry);
    for (size_t i = 0; i < failures.count; i++)
        json_array_append_new(issues, issue_json(report, failures.items[i]));
    set(row, "issues", issues);
    return row;
}

static json_t *overview_json(Report *report)
{
    json_t *overview = json_object();
    set(overview, "version", json_count(JSON_REPORT_VERSION));
    set(overview, "result", json_string(state_name(report_state(report))));
    set(overview, "red", json_boolean(state_is_red(report_state(report))));
    set(overview, "interrupted", report->was_interrupted ? json_true() : NULL);
    set(overview, "runs", json_count(report->totals.runs));
    set(overview, "programs", json_count(report->totals.programs));
    set(overview, "attempts", json_count(report->totals.attempts));
    set(overview, "firstStarted", time_or_null(report->first_time));
    set(overview, "lastStarted", time_or_null(report->last_time));
    json_t *warnings = json_array();
    for (size_t i = 0; i < report->warning_count; i++)
        json_array_append_new(warnings, string(report->warnings[i]));
    set(overview, "warnings", warnings);
    json_t *not_covered = json_array();
    for (size_t i = 0; i < report->not_covered.count; i++)
        json_array_append_new(not_covered,
                              json_pack("{soso}", "program", string(report->not_covered.items[i]->program),
                                        "reason", string(report->not_covered.items[i]->reason)));
    set(overview, "notCovered", not_covered);
    Text command = {0};
    add_next_command(&command, report);
    set(overview, "next", optional_string(text_string(&command)));
    text_release(&command);
    return overview;
}

/* Takes `value`. Writes its members without the braces. The caller finds errors on the stream. */
static bool write_members(json_t *value, FILE *out)
{
    char *members = json_dumps(value, DUMP_FLAGS | JSON_EMBED);
    const bool is_made = members != NULL;
    if (is_made)
        fputs(members, out);
    free(members);
    json_decref(value);
    return is_made;
}

/* A test at a time, so that memory holds only one. */
bool write_json(Report *report, FILE *out, Text *error)
{
    report_sort(report, ORDER_BY_STATE);
    fputs("{", out);
    bool is_made = write_members(overview_json(report), out);
    fputs(",\"tests\":[", out);
    for (size_t i = 0; is_made && i < report->entry_count; i++) {
        fputs(i == 0 ? "\n{" : ",\n{", out);
        is_made = write_members(entry_json(report, report->entries[i]), out);
        fputs("}", out);
    }
    fputs("]}\n", out);
    if (!is_made)
        text_add(error, "out of memory");
    return is_made;
}
