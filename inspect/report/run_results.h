/*
 * Records one run's attempts and verdicts into a Report, and decides what is red when the run is over.
 *
 * A test that failed is forgiven only on evidence: it passed afterwards, and its unit has a verdict that is
 * not red. Whatever else says that the run went wrong (a red verdict, the exit status, a missing end) and is
 * not explained by a test gets an entry of its own.
 */
#ifndef REPEAT_REPORT_RUN_RESULTS_H
#define REPEAT_REPORT_RUN_RESULTS_H

#include "inspect/report/report.h"

enum { MOST_RECENT_FAILURES = 1024 };

/* The failures of one program's run that were kept last. A zeroed one is empty and ready. */
typedef struct RecentFailures {
    struct {
        Failure *failure;
        const Entry *unit;
        uint64_t iteration;
    } ring[MOST_RECENT_FAILURES];
    size_t count;
} RecentFailures;

/* Does nothing when `failure` is NULL. */
void recent_failures_add(RecentFailures *recent, Failure *failure, const Entry *unit, uint64_t iteration);
/* Takes an attemptVaried or a filesLeft of `unit`. */
void attempt_notes_add(Report *report, RecentFailures *recent, const Entry *unit, const Event *event);

/* Set the first four members and leave the rest zero. */
typedef struct RunResults {
    Report *report;
    ProgramRun *run;
    RecentFailures *recent;
    bool in_order;          /* attempts come one at a time and are numbered without gaps */
    Entry *with_problems;   /* newest first, linked through Problems.now.next */
    Vector(Entry *) passed; /* the tests that have passed in this run */
    const Moment *last_moment;
    double time; /* of the event being read; 0 when unknown */
} RunResults;

typedef struct UnitVerdict {
    const char *reason; /* may be NULL */
    const char *scope;
    uint64_t attempts;
    RedCause red_cause; /* NOT_RED unless it is red */
    bool flaky;
} UnitVerdict;

Entry *results_test(RunResults *results, const char *id);
/* A unit that is one test, or the program, shares that test's entry. */
Entry *results_unit(RunResults *results, const char *name);

/* For ATTEMPT_PASSED, ATTEMPT_SKIPPED and ATTEMPT_NOT_RUN. `iteration` is 0 when unknown. */
void results_clean_attempt(RunResults *results, Entry *test, AttemptResult result, uint64_t iteration);
/* Attempts of a long hunt that have no events of their own. */
void results_folded_attempts(RunResults *results, Entry *test, uint64_t passes, uint64_t skips);
void results_test_failure(RunResults *results, Entry *test, Entry *unit, const FailureDetail *detail);
void results_fixture_failure(RunResults *results, Entry *unit, const FailureDetail *detail);
void results_unfinished_test(RunResults *results, Entry *test, const FailureDetail *detail);
/* For a test that the rules left out, or else one that the program never reached. */
/* Before the events of its one run, whose failure is then not red. */
void results_muted(RunResults *results, Entry *test, const char *reason);
void results_left_out(RunResults *results, Entry *test, bool is_quarantined, const char *reason);
void results_verdict(RunResults *results, Entry *unit, const UnitVerdict *verdict);
void results_named_as_failed(RunResults *results, Entry *test, Entry *unit);
/* The run was a hunt, in which each test that passed has also passed so many whole runs. */
void results_clean_whole_runs(RunResults *results, uint64_t count);

/* Decides every entry of the run. Returns whether any is red for a failure. */
bool results_close(RunResults *results);

#endif
