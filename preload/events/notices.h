/* Things that are told both on stderr and in the event file, from where they reach the reports. */
#ifndef REPEAT_EVENTS_NOTICES_H
#define REPEAT_EVENTS_NOTICES_H

#include "preload/events/event.h"

/* A warning that must not stay hidden in the log of ctest or make. */
void notice_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));
void notice_quarantined(const char *test, const char *reason);
/* What chaos changed for a failed attempt, such as "TZ=Asia/Tokyo, umask 077". */
void notice_varied(const char *unit, uint64_t attempt, const char *varied);
/* The changes of a failed attempt that were undone. Says nothing when there are none. */
void notice_leftovers(const char *unit, uint64_t attempt, const Leftovers *leftovers);

#endif
