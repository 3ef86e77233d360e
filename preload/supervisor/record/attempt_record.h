/* Follows one attempt test by test, reports what happens in it, and says how it came out. */
#ifndef REPEAT_SUPERVISOR_RECORD_ATTEMPT_RECORD_H
#define REPEAT_SUPERVISOR_RECORD_ATTEMPT_RECORD_H

#include "preload/supervisor/output/capture.h"
#include "preload/supervisor/record/backtrace.h"
#include "preload/supervisor/record/results.h"

/* One test in one attempt. */
typedef struct TestEntry {
    bool started;
    bool ended;
    bool shown_as_failed;
    bool is_carried; /* it ended before the attempt was suspended, and runs again only for what it leaves */
    uint8_t result;
} TestEntry;

typedef struct AttemptRecord {
    /* These three are set once, by the owner. */
    Results *results;
    Capture *capture;
    Stacks *stacks;

    UnitRecord *unit;
    uint64_t number;
    Nanoseconds started;
    bool is_open;
    bool is_folded;
    bool shows_earlier_failures;
    uint64_t passes;
    uint64_t failures;
    uint64_t outside_failures;   /* those of them that were in no test */
    const char *why_final;       /* NULL while every failure earns a retry */
    const char *finding;         /* a bug that a tool has reported without failing a test, or NULL */
    TestRecord *muted_test;      /* the one that is running, or that has failed; or NULL */
    bool is_suspended;           /* it has failed, and nothing that follows in this process counts */
    const char *why_not_resumed; /* NULL unless the way in which the process ended rules that out */
    Vector(TestEntry) entries;
} AttemptRecord;

void record_begin(AttemptRecord *record, UnitRecord *unit, uint64_t number);
TestEntry *record_entry(AttemptRecord *record, const TestRecord *test);
/* At process scope the program is a test too. */
bool record_is_whole_program(const AttemptRecord *record, const TestRecord *test);

void record_test_started(AttemptRecord *record, const TestRecord *test);
/* `is_current`: the program is waiting, so that the output captured so far is all there is. */
/* A test that was not reached has not run. Only serial mode, which chooses that, reports it as skipped. */
bool record_leaves_out(const AttemptRecord *record, bool unreached);
void record_test_ended(AttemptRecord *record, TestRecord *test, TestOutcome outcome, Key fixture,
                       bool unreached, bool is_current);
/* `owner` is the ID of the fixture's case. */
void record_fixture_failed(AttemptRecord *record, const char *owner, Key fixture, TestOutcome outcome,
                           bool counted);
/* A retry would hide this report of a tool, so any failure of the attempt is final. */
void record_finding(AttemptRecord *record, const char *finding);
/* The earlier failure that a test must show in place of `actual`, or NULL. */
const TestOutcome *record_resolve(AttemptRecord *record, const TestRecord *test, Result actual);

/* Closes a suspended attempt without counting it. The next record of its unit goes on with it. */
void record_suspend(AttemptRecord *record);
/* For a suspended attempt that cannot be resumed. */
void record_count_muted_failure(AttemptRecord *record, const char *why_final);

/* How it comes out if nothing more happens. */
AttemptOutcome record_outcome(AttemptRecord *record);
/* Counts it in its unit's tally. */
AttemptOutcome record_end(AttemptRecord *record);

#endif
