/* The wording of events on stderr. */
#ifndef REPEAT_EVENTS_NARRATION_H
#define REPEAT_EVENTS_NARRATION_H

#include "preload/events/event.h"

void narrate_issue(const TestEvent *event);
void narrate_attempts_skipped(const UnitEvent *event);
/* The live line of a hunt. */
void narrate_progress(const UnitEvent *event);
/* The failure rate that a hunt measured, or how many of its attempts were clean. */
void narrate_rate(const UnitEvent *event);
void narrate_whole_runs_progress(const WholeRunsEvent *event);
/* The failure rate that they measured or rule out, or why there is no such bound. */
void narrate_whole_runs(const WholeRunsEvent *event);
/* The command that makes the choices of a failed attempt again, as its attempt 1. `drawn` is for
 * VARIABLE_SEEDS, and may be empty. */
void narrate_reproduction(const RunEvent *run, const Settings *settings, const char *library, uint64_t seed,
                          const char *drawn);
/* Ends with the command to run next. */
void narrate_summary(const RunEvent *run, const SummaryLine *lines, size_t count);

#endif
