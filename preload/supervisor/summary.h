/* The last lines of a run: settings that did nothing, what was flaky or failed, and the command to run next.
 */
#ifndef REPEAT_SUPERVISOR_SUMMARY_H
#define REPEAT_SUPERVISOR_SUMMARY_H

void run_report_summary(void);

#endif
