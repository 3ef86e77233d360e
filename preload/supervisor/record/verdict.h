/* Decides each test's result once its unit has a verdict, and reports on units as a whole. */
#ifndef REPEAT_SUPERVISOR_RECORD_VERDICT_H
#define REPEAT_SUPERVISOR_RECORD_VERDICT_H

#include "preload/supervisor/record/attempt_record.h"

/* Whether the framework has shown, in this attempt, every failure that the verdict would hold. */
bool record_shows_verdict(AttemptRecord *record);
/* `last` is the attempt that decided; NULL when none ran. */
void verdict_give(Results *results, UnitRecord *unit, Verdict verdict, AttemptRecord *last);
/* For a failure outside every attempt, in the process that made `latest`. `test` is NULL when a fixture of
 * `owner` failed. */
void verdict_fail_late(const AttemptRecord *latest, TestRecord *test, const char *owner, Key fixture,
                       TestOutcome outcome, bool counted);

bool unit_is_red(const UnitRecord *unit);

TestOutcome test_final_outcome(const TestRecord *test);

/* Prints a command that makes the random choices of a failed attempt again, if it had any. */
void run_say_how_to_repeat(const Settings *settings, uint64_t attempt);
/* The live line, and the folded attempts so far. */
void unit_report_progress(UnitRecord *unit, bool shows_line, bool reports_folds);
/* What is known of a unit that will get no verdict. */
void unit_report_interruption(UnitRecord *unit);

#endif
