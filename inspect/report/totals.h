/* Closes a Report: each entry's state over all runs, the totals, and the order to show them in. */
#ifndef REPEAT_REPORT_TOTALS_H
#define REPEAT_REPORT_TOTALS_H

#include "inspect/report/report.h"

typedef enum SortOrder {
    ORDER_BY_STATE,   /* flaky first, the least reliable on top; passed last */
    ORDER_BY_PROGRAM, /* then by ID */
    ORDER_BY_ID,      /* then by program */
} SortOrder;

/* Call once, after the last event. */
void report_close(Report *report);
void report_sort(Report *report, SortOrder order);
/* In ORDER_BY_PROGRAM: the index after the last entry of the program that has entry `first`. */
size_t report_end_of_program(const Report *report, size_t first);
/* STATE_FAILED, STATE_UNFINISHED, STATE_FLAKY, STATE_PASSED, or STATE_SKIPPED when no test passed or failed.
 */
State report_state(const Report *report);

#endif
