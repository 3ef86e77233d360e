/* Follows one attempt test by test, reports what happens in it, and says how it came out. */
#ifndef REPEAT_SUPERVISOR_ATTEMPT_RECORD_H
#define REPEAT_SUPERVISOR_ATTEMPT_RECORD_H

#include "preload/supervisor/capture.h"
#include "preload/supervisor/results.h"

/* One test in one attempt. */
typedef struct Mark {
    bool started;
    bool ended;
    bool shown_as_failed;
    uint8_t result;
} Mark;

typedef struct Trial {
    UnitRecord *unit;
    Capture *capture;
    uint64_t number;
    Nanoseconds started;
    bool is_open;
    bool is_folded;
    bool shows_earlier_failures;
    uint64_t passes;
    uint64_t failures;
    const char *why_final; /* NULL while every failure earns a retry */
    Text marks;
} Trial;

void trial_begin(Trial *trial, UnitRecord *unit, uint64_t number, Capture *capture);
Mark *trial_mark(Trial *trial, const TestRecord *test);

/* `is_current`: the program is waiting, so that the output captured so far is all there is. */
void trial_test_started(Trial *trial, const TestRecord *test, bool is_current);
void trial_test_ended(Trial *trial, TestRecord *test, Finding finding, Key fixture, bool unreached,
                      bool is_current);
/* `owner` is the ID of the fixture's case. */
void trial_fixture_failed(Trial *trial, const char *owner, Key fixture, Finding finding, bool counted);
/* The earlier failure that a test must show in place of `actual`, or NULL. */
const Finding *trial_recall(Trial *trial, const TestRecord *test, Result actual);

/* How it comes out if nothing more happens. */
Outcome trial_outcome(Trial *trial);
/* Counts it in its unit's tally. */
Outcome trial_end(Trial *trial);

#endif
