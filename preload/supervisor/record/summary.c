#include "preload/supervisor/record/summary.h"

#include "preload/base/status.h"
#include "preload/contract/run_notes.h"
#include "preload/events/console.h"
#include "preload/events/event_file.h"
#include "preload/events/narration.h"
#include "preload/events/notices.h"
#include "preload/ipc/session.h"
#include "preload/supervisor/record/notes.h"
#include "preload/supervisor/record/results.h"
#include "preload/unhooked/coverage.h"

typedef Vector(SummaryLine) SummaryLines;

static void add_line(SummaryLines *lines, const UnitRecord *unit, SummaryLine line)
{
    const bool is_flaky = unit->verdict == VERDICT_FLAKY;
    line.failed = unit->verdict == VERDICT_OPEN || (line.failed && !is_flaky);
    line.fails_as_flaky &= is_flaky;
    vector_add(lines, line);
}

static void add_test_line(SummaryLines *lines, const UnitRecord *unit, const TestRecord *test,
                          NextSubject subject)
{
    if (test->failures == 0)
        return;
    /* A rate is taken over the attempts that passed or failed, here as in the reports. */
    const bool is_hunt = unit->settings.criteria == CRITERIA_EVERY;
    add_line(lines, unit,
             (SummaryLine){.name = test->id,
                           .subject = subject,
                           .reason = test->terms.reason,
                           .failures = test->failures,
                           .attempts = is_hunt ? test->passes + test->failures : test->runs,
                           .failed = result_is_bad(test->result),
                           .fails_as_flaky = test->terms.flaky_fails});
}

static void add_unit_lines(SummaryLines *lines, const UnitRecord *unit)
{
    const size_t before = lines->count;
    const bool starts_with_program = unit->settings.scope == SCOPE_PROCESS && unit->tests.count > 0;
    for (size_t i = starts_with_program; i < unit->tests.count; i++)
        add_test_line(lines, unit, unit->tests.items[i], NEXT_FOR_TEST);
    /* The program as a whole is named only when none of its tests is to blame. */
    if (starts_with_program && lines->count == before)
        add_test_line(lines, unit, unit->tests.items[0], NEXT_FOR_PROGRAM);
    if (unit->outside_failures == 0)
        return;
    Text name = {0};
    text_add(&name, unit->name);
    if (unit->outside_fixture != NULL)
        text_printf(&name, ", fixture %s", unit->outside_fixture);
    add_line(lines, unit,
             (SummaryLine){.name = arena_string(&session.arena, text_string(&name)),
                           .subject = NEXT_FOR_FIXTURE,
                           .reason = unit->terms.reason,
                           .failures = unit->outside_failures,
                           .attempts = tally_attempts(&unit->tally),
                           .failed = true,
                           .fails_as_flaky = unit->terms.flaky_fails});
    text_release(&name);
}

/* For the settings whose effect shows only once the tests are known. */
static void warn_of_idle_settings(const Results *results)
{
    bool wants_shuffle = false;
    bool has_shuffled = false;
    for (const UnitRecord *unit = results->first_unit; unit != NULL; unit = unit->next) {
        const Settings *settings = &unit->settings;
        wants_shuffle |= settings->shuffle;
        has_shuffled |= settings->shuffle && unit->tests.count > (settings->scope == SCOPE_PROCESS ? 2U : 1U);
    }
    if (wants_shuffle && !has_shuffled && !config_has_no_effect(session.run.config, SETTING_SHUFFLE))
        notice_warning("REPEAT_SHUFFLE had no effect: no two tests were attempted together, so there was no "
                       "order to change");
}

void run_note_empty_hunt(const Results *results, Notes *notes)
{
    if (!settings_ask_for_hunt(&session.settings))
        return;
    bool has_repeated = false;
    for (const UnitRecord *unit = results->first_unit; unit != NULL; unit = unit->next)
        has_repeated |= unit->settings.attempts > 1;
    const char *why =
        session.why_one_attempt != NULL || session.driver.expects_failure || session.settings.attempts == 1
            ? "the hunt could repeat nothing"
        : results->first_unit != NULL
            ? "REPEAT_MATCH or REPEAT_EXCLUDE leaves out every test, so none was repeated"
            : "the program ran no test, so none was repeated";
    /* Under repeat-run another program may hold the tests that are meant, and its summary knows. */
    if (has_repeated)
        run_note_write(session.launcher_folder, (RunNote){.kind = NOTE_HUNTED});
    else if (session.launcher_folder == NULL && notes_status(notes) == 0 &&
             (results->first_unit != NULL || coverage_program_is_alone()))
        notes_leave(notes, key_of("hunt"), why, STATUS_BAD_INPUT);
}

static const TestRecord *first_failed_test(const Results *results)
{
    for (const UnitRecord *unit = results->first_unit; unit != NULL; unit = unit->next) {
        VECTOR_EACH (test, &unit->tests) {
            if ((*test)->failures > 0 && unit->verdict == VERDICT_FLAKY)
                return *test;
        }
    }
    return NULL;
}

void run_note_bad_status(const Results *results, Notes *notes, int status)
{
    const TestRecord *test = results->is_red ? NULL : first_failed_test(results);
    if (test == NULL)
        return;
    Text warning = {0};
    text_printf(&warning,
                "%s ends with status %d although its retries passed; if main() expects %s to fail, name that "
                "test in REPEAT_EXCLUDE",
                session.run.name, status, test->id);
    notes_leave(notes, key_of("status"), text_string(&warning), 0);
    text_release(&warning);
}

void run_report_summary(const Results *results, bool failures_are_expected)
{
    SummaryLines lines = {0};
    for (const UnitRecord *unit = results->first_unit; unit != NULL; unit = unit->next) {
        /* What a hunt has found is of use even if main() ignores it. */
        if (failures_are_expected && unit->verdict == VERDICT_FAILED && unit->tally.passes == 0)
            console_say(TONE_WARNING, "%s failed, but %s ends as a success, so that counts as expected",
                        unit->name, session.run.name);
        else if (unit->tally.failures > 0 || unit->verdict == VERDICT_OPEN)
            add_unit_lines(&lines, unit);
    }
    notice_settings_without_effect(&session.run, lines.count > 0);
    warn_of_idle_settings(results);
    if (lines.count > 0 && !event_file_reaches_launcher())
        narrate_summary(&session.run, lines.items, lines.count);
    vector_release(&lines);
}
