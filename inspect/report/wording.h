/* The phrases that the formats share. Each function adds to `text`; names in them are not yet escaped. */
#ifndef REPEAT_REPORT_WORDING_H
#define REPEAT_REPORT_WORDING_H

#include "inspect/report/report.h"

#define NOT_COVERED_ADVICE \
    "These tests were neither retried nor repeated. --unhooked repeat attempts each as a whole program."

#define DECISIVE_LABEL "kept it red"

const char *state_name(State state);
/* The result of the whole report, in a word or few. */
const char *report_headline(const Report *report);
/* Why an entry that also passed is red, or NULL when that needs no saying. */
const char *entry_explanation(const Entry *entry);

/* "12 tests: 1 flaky, 11 passed; 1 problem outside tests" */
void add_totals(Text *text, const Report *report);
/* "40 attempts in 2 runs of 1 program" */
void add_extent(Text *text, const Report *report);
/* What many clean attempts prove. Adds nothing unless everything passed, and often. */
void add_rate_bound(Text *text, const Report *report);
/* Adds nothing, unless the test is muted and has stopped failing. */
void add_muted_note(Text *text, const Entry *entry);
/* What introduces entry_reason(): it tells of a quarantine that the state does not. */
const char *entry_reason_label(const Entry *entry);
/* A commit is shortened. */
void add_revision_name(Text *text, const Revision *revision);
/* "first failed 2027-03-01 09:30 UTC in revision 4f2a, last failed ...", or nothing. */
void add_failure_dates(Text *text, const Entry *entry);
/* Whole lines: the backtrace, what chaos varied and the files that the attempt changed. */
void add_circumstances(Text *text, const FailureDetail *detail, size_t most_frames);
/* "tests/run.sh: it is a script" */
void add_not_covered(Text *text, const NotCovered *program);
/* The ID, with a note when it is not a test's. */
void add_title(Text *text, const Entry *entry);
/* Never rounds to 0% or 100% what is neither. */
void add_percent(Text *text, double fraction);
/* "33.3%", "6.1% to 79.2%" and "failed 1 of 3 attempts: 33.3%, 95% interval 6.1% to 79.2%" */
void add_rate(Text *text, const Entry *entry);
void add_interval(Text *text, const Entry *entry);
void add_rate_sentence(Text *text, const Entry *entry);
/* "file.c:12", "fixture start_server at file.c:12", or nothing. */
void add_place(Text *text, const FailureDetail *detail);
/* The place and the message on one short line. */
void add_failure_line(Text *text, const FailureDetail *detail);
/* "attempt 2 of /build/tests on host, seed 7", or nothing for a remark. */
void add_origin(Text *text, const FailureDetail *detail);

#endif
