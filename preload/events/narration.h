/* The wording of events on stderr. */
#ifndef REPEAT_EVENTS_NARRATION_H
#define REPEAT_EVENTS_NARRATION_H

#include "preload/events/event.h"

void narrate_issue(const TestEvent *event);
void narrate_attempts_skipped(const UnitEvent *event);
/* The live line of a hunt. */
void narrate_progress(const UnitEvent *event);
/* The failure rate that a hunt measured, or the one that it rules out. */
void narrate_rate(const UnitEvent *event);
/* The command that makes the choices of a failed attempt again, as its attempt 1. */
void narrate_reproduction(const RunEvent *run, const Settings *settings, const char *library, uint64_t seed);
/* Ends with the command to run next. */
void narrate_summary(const RunEvent *run, const SummaryLine *lines, size_t count);

#endif
