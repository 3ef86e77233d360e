#include "inspect/sweep/outputs.h"

#include "inspect/lib/json.h"
#include "inspect/lib/output_file.h"
#include "inspect/report/rules_update.h"
#include "inspect/report/totals.h"
#include "inspect/sweep/formats.h"
#include "inspect/sweep/progress.h"

#include <string.h>

/* A snapshot would keep a seed that main() chose, and the clock gives the same one for a second. */
static const char keys_for_a_new_seed[] = "attempts = 3\nisolation = exec\ndelay = 1s\n";

static const char *rule_keys(Arena *arena, json_t *settings)
{
    Text lines = {0};
    text_printf(&lines, "attempts = %s\n", json_get_string(settings, "attempts", "3"));
    for (void *at = json_object_iter(settings); at != NULL; at = json_object_iter_next(settings, at)) {
        const char *key = json_object_iter_key(at);
        if (strcmp(key, "attempts") != 0 && json_is_string(json_object_iter_value(at)))
            text_printf(&lines, "%s = %s\n", key, json_string_value(json_object_iter_value(at)));
    }
    const char *kept = arena_string(arena, text_string(&lines));
    text_release(&lines);
    return kept;
}

/* A retry starts from the same state as the attempt that failed, and in the same surroundings. */
static bool retry_is_futile(const char *cause)
{
    static const char causes[][20] = {"always-fails", "polluted", "needs-earlier-test", "environment",
                                      "not-repeatable"};
    for (size_t i = 0; i < sizeof causes / sizeof *causes; i++) {
        if (strcmp(cause, causes[i]) == 0)
            return true;
    }
    return false;
}

static Entry *entry_of(Report *report, const json_t *program, const char *id)
{
    return report_entry(report, report_program(report, json_get_string(program, "programName", "")),
                        ENTRY_TEST, id);
}

static void add_coverage(Report *report, const json_t *program)
{
    static const ProgramRun some_run;
    static const Moment some_time = {.run = &some_run};
    const json_t *tests = json_object_get(program, "tests");
    for (size_t i = 0; i < json_array_size(tests); i++) {
        const json_t *test = json_array_get(tests, i);
        const uint64_t attempts = json_get_count(test, "attempts", 0);
        const uint64_t failures = json_get_count(test, "failures", 0);
        /* One run of the command says too little about a test to take its rule away. */
        if (failures == 0 && (attempts < ENOUGH_ATTEMPTS || !json_get_flag(test, "inShare", false)))
            continue;
        Entry *entry = entry_of(report, program, json_get_string(test, "testID", ""));
        entry->passes += attempts > failures ? attempts - failures : 0;
        if (failures > 0) {
            Problems *problems = report_problems(report, entry);
            problems->failures += failures;
            problems->first_failed = problems->last_failed = &some_time;
        }
    }
}

/* With the retries that its diagnosis saw to help. */
static void apply_finding(Report *report, Entry *entry, const json_t *finding)
{
    json_t *settings = json_object_get(finding, "retrySettings");
    const char *cause = json_get_string(finding, "cause", "");
    const bool is_rescued = json_is_object(settings);
    if (is_rescued || (!retry_is_futile(cause) && entry->passes > 0))
        entry->state = STATE_FLAKY;
    if (json_object_size(settings) > 0)
        report_rescue(report, entry->problems)->rule_keys = rule_keys(&report->arena, settings);
    else if (!is_rescued && strcmp(cause, "random") == 0)
        report_rescue(report, entry->problems)->rule_keys = keys_for_a_new_seed;
}

static void judge(Report *report, Entry *entry, const json_t *findings)
{
    entry->state = STATE_FAILED;
    for (size_t i = 0; i < json_array_size(findings); i++) {
        const json_t *finding = json_array_get(findings, i);
        if (strcmp(json_get_string(finding, "programName", ""), entry->program->name) == 0 &&
            strcmp(json_get_string(finding, "testID", ""), entry->id) == 0)
            apply_finding(report, entry, finding);
    }
}

/* The report's writer updates the file. */
static bool write_sweep_rules(const json_t *result, const char *path, FILE *out, Text *error)
{
    Report report;
    report_init(&report, false);
    const json_t *coverage = json_object_get(result, "coverage");
    for (size_t i = 0; i < json_array_size(coverage); i++)
        add_coverage(&report, json_array_get(coverage, i));
    const json_t *uncovered = json_object_get(result, "notCovered");
    for (size_t i = 0; i < json_array_size(uncovered); i++)
        report_not_covered(&report, json_get_string(json_array_get(uncovered, i), "program", ""), "");
    report_close(&report);
    for (size_t i = 0; i < report.entry_count; i++) {
        if (entry_failures(report.entries[i]) > 0)
            judge(&report, report.entries[i], json_object_get(result, "findings"));
    }
    const bool is_written = write_rules(&report, path, out, error);
    for (const char *note = text_string(&report.rule_notes); *note != '\0';) {
        const size_t length = strcspn(note, "\n");
        progress_say("%s: %.*s", path, (int)length, note);
        note += length + (note[length] == '\n');
    }
    report_deinit(&report);
    return is_written;
}

static bool fill(Output output, const OutputFile *file, const json_t *result, Text *error)
{
    if (output == OUTPUT_PAGE)
        sweep_write_html(result, file->stream);
    if (output == OUTPUT_JSON) {
        Text line = {0};
        text_add_json(&line, result);
        fprintf(file->stream, "%s\n", text_string(&line));
        text_release(&line);
    }
    return output != OUTPUT_RULES || write_sweep_rules(result, file->path, file->stream, error);
}

bool output_write(Output output, const char *path, const json_t *result)
{
    Text error = {0};
    OutputFile file;
    bool is_written = path == NULL;
    if (path != NULL && output_file_open(&file, path, &error))
        is_written =
            output_file_close(&file, result != NULL && fill(output, &file, result, &error), &error) ||
            result == NULL;
    if (!is_written)
        progress_say("error: cannot write %s: %s", path, text_string(&error));
    text_release(&error);
    return is_written;
}
