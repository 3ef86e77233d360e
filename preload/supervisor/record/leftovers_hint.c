#include "preload/supervisor/record/leftovers_hint.h"

#include "preload/events/console.h"
#include "preload/rollback/files/files.h"

#include <inttypes.h>

static Key place_of(const TestOutcome *outcome)
{
    return key_mix(key_of(outcome->file != NULL ? outcome->file : ""), (uint64_t)outcome->line);
}

static Key first_failure(const LeftoversHint *hint, AttemptRecord *record)
{
    const UnitRecord *unit = record->unit;
    if (unit->outside_failures > hint->outside_failures)
        return place_of(&unit->last_outside_failure.outcome);
    for (size_t i = 0; i < unit->tests.count; i++) {
        const TestEntry *entry = record_entry(record, unit->tests.items[i]);
        if (entry->ended && result_is_bad((Result)entry->result))
            return place_of(&unit->tests.items[i]->last_failure.outcome);
    }
    return 0;
}

/* People who try the library often fake a flake with a counter in a file. */
static void explain_undone_counter(const LeftoversHint *hint, const AttemptRecord *record)
{
    const UnitRecord *unit = record->unit;
    if (hint->failed_attempts >= unit->settings.attempts && files_example_undone() != NULL)
        console_say(
            TONE_PLAIN,
            "every attempt failed, and %s was put back before each retry; if the test counts its runs "
            "in a file, read REPEAT_CURRENT_ATTEMPT instead, or set REPEAT_ROLLBACK=memory",
            files_example_undone());
}

void leftovers_hint(LeftoversHint *hint, AttemptRecord *record)
{
    const UnitRecord *unit = record->unit;
    const Settings *settings = &unit->settings;
    if (settings->criteria == CRITERIA_EVERY)
        return;
    hint->failed_attempts += record->failures > 0;
    explain_undone_counter(hint, record);
    if (settings->shuffle)
        return;
    if (!hint->has_begun) {
        hint->has_begun = true;
        hint->place = record->number == 1 ? first_failure(hint, record) : 0;
    } else if (hint->place != 0 && first_failure(hint, record) != 0 &&
               first_failure(hint, record) != hint->place) {
        hint->place = 0;
        console_say(TONE_WARNING,
                    "attempt %" PRIu64
                    " failed on a different line than attempt 1, so it may have met leftovers; "
                    "%sREPEAT_CLEANUP runs a command between attempts",
                    record->number,
                    settings->rolls_back_files ? "" : "REPEAT_ROLLBACK=files undoes changes to files, and ");
    }
    hint->outside_failures = unit->outside_failures;
}
