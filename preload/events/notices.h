/* Things that are told both on stderr and in the event file, from where they reach the reports. */
#ifndef REPEAT_EVENTS_NOTICES_H
#define REPEAT_EVENTS_NOTICES_H

#include "preload/events/event.h"

/* A warning that must not stay hidden in the log of ctest or make. */
void notice_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));
/*
 * Call when the event file has been opened, and again at the end. Each is told once. A run with retries that
 * stays green keeps stderr clean, so a setting that could matter only after a failure waits for one.
 */
void notice_settings_without_effect(const RunEvent *run, bool has_failed);
void notice_quarantined(const char *test, const char *reason);
/* What chaos changed for a failed attempt, such as "TZ=Asia/Tokyo, umask 077". */
void notice_varied(const char *unit, uint64_t attempt, const char *varied);
/* The changes of a failed attempt that were undone; not for one that passed. Says nothing when there are
 * none. */
void notice_leftovers(const char *unit, uint64_t attempt, const Leftovers *leftovers);

#endif
