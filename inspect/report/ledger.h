/*
 * Books one run's attempts and verdicts into a Report, and decides what is red when the run is over.
 *
 * A test that failed is forgiven only on evidence: it passed afterwards, and its unit has a verdict that is
 * not red. Whatever else says that the run went wrong (a red verdict, the exit status, a missing end) and is
 * not explained by a test gets an entry of its own.
 */
#ifndef REPEAT_REPORT_LEDGER_H
#define REPEAT_REPORT_LEDGER_H

#include "inspect/report/report.h"

/* Set the first three members and leave the rest zero. */
typedef struct Ledger {
    Report *report;
    Run *run;
    bool in_order;    /* attempts come one at a time and are numbered without gaps */
    Entry *troubled;  /* newest first, linked through Trouble.now.next */
    Entry **unplaced; /* failed tests whose events named no unit */
    size_t unplaced_count;
} Ledger;

typedef struct UnitVerdict {
    const char *reason; /* may be NULL */
    uint64_t attempts;
    Blame blame; /* BLAME_NONE unless it is red */
    bool flaky;
} UnitVerdict;

Entry *ledger_test(Ledger *ledger, const char *id);
/* A unit that is one test, or the program, shares that test's entry. */
Entry *ledger_unit(Ledger *ledger, const char *name);

/* For MARK_PASSED, MARK_SKIPPED and MARK_NOT_RUN. `iteration` is 0 when unknown. */
void ledger_clean_attempts(Ledger *ledger, Entry *test, Mark mark, uint64_t iteration, uint64_t count);
/* `unit` is NULL when the events name none. */
void ledger_test_failure(Ledger *ledger, Entry *test, Entry *unit, const FailureDetail *detail);
void ledger_fixture_failure(Ledger *ledger, Entry *unit, const FailureDetail *detail);
void ledger_unfinished_test(Ledger *ledger, Entry *test, uint64_t iteration);
void ledger_verdict(Ledger *ledger, Entry *unit, const UnitVerdict *verdict);
void ledger_named_as_failed(Ledger *ledger, Entry *test, Entry *unit);

/* Settles every entry of the run. Returns whether any is red for a failure. */
bool ledger_close(Ledger *ledger);

#endif
