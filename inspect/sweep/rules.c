/* Has the report's writer update a rules file, with the retries that the diagnoses saw to help. */
#include "inspect/lib/json.h"
#include "inspect/report/rules_update.h"
#include "inspect/report/totals.h"
#include "inspect/sweep/progress.h"
#include "inspect/sweep/result.h"

#include <string.h>

/* A snapshot would keep a seed that main() chose, and the clock gives the same one for a second. */
static const char keys_for_a_new_seed[] = "attempts = 3\nisolation = exec\ndelay = 1s\n";

static Entry *entry_of(const Report *report, const Suspect *suspect)
{
    for (size_t i = 0; suspect->test != NULL && i < report->entry_count; i++) {
        Entry *entry = report->entries[i];
        if (entry->kind == ENTRY_TEST && strcmp(entry->id, suspect->test->id) == 0 &&
            strcmp(entry->program->name, suspect->program->name) == 0)
            return entry;
    }
    return NULL;
}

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

bool sweep_write_rules(Sweep *sweep, FILE *out, Text *error)
{
    Report *report = sweep->report;
    report_close(report);
    VECTOR_EACH (suspect, &sweep->suspects) {
        Entry *entry = entry_of(report, suspect);
        json_t *settings = json_object_get(suspect->finding, "retrySettings");
        if (entry == NULL)
            continue;
        const bool is_rescued = json_is_object(settings);
        const bool is_futile =
            json_is_null(suspect->finding) || retry_is_futile(json_get_string(suspect->finding, "cause", ""));
        entry->state = is_rescued || !is_futile ? STATE_FLAKY : STATE_FAILED;
        if (json_object_size(settings) > 0)
            report_rescue(report, report_problems(report, entry))->rule_keys =
                rule_keys(&sweep->arena, settings);
        else if (!is_rescued && strcmp(json_get_string(suspect->finding, "cause", ""), "random") == 0)
            report_rescue(report, report_problems(report, entry))->rule_keys = keys_for_a_new_seed;
    }
    if (!write_rules(report, sweep->request.rules, out, error))
        return false;
    for (const char *note = text_string(&report->rule_notes); *note != '\0';) {
        const size_t length = strcspn(note, "\n");
        progress_say("%s: %.*s", sweep->request.rules, (int)length, note);
        note += length + (note[length] == '\n');
    }
    return true;
}
