/*
 * What the driver will make of this program. It must judge the accepted attempt alone, get every failure that
 * it expects, and never be content with a retry that has not made up for a failure.
 */
#ifndef REPEAT_SUPERVISOR_DRIVER_VERDICT_H
#define REPEAT_SUPERVISOR_DRIVER_VERDICT_H

#include "preload/supervisor/workers.h"

/* Whether the output of every attempt must be held back, so that it can be judged first. */
bool driver_judges_output(void);
/* 0, 77, and the status that the driver takes for a skip. */
bool driver_takes_for_green(int wait_status);

/*
 * For an attempt of the whole program: passed, skipped or a failure. Where the output and not the status is
 * to blame, `cause` says so until the next call.
 */
Result driver_judge_program(Supervisor *supervisor, Worker *worker, int wait_status, const char **cause);
/* For any other attempt, when it ends: makes its failures final if the driver is content with them. */
void driver_check_failures(Supervisor *supervisor, Worker *worker, int wait_status);
/* Call when a failed attempt is discarded, and before the output of a red unit's last attempt is shown. */
void driver_note_retry(Supervisor *supervisor);
void driver_check_last_output(Supervisor *supervisor, Worker *worker, const UnitRecord *unit,
                              bool has_machine_output);
/* Call before the output of any unit's last attempt is shown. Tells the reports if ctest will fail it. */
void driver_check_shown_output(const Supervisor *supervisor, Worker *worker);

/* How to end in place of `wait_status`, for the driver to see that a failure stands. */
int driver_failing_status(const Supervisor *supervisor, int wait_status);
/* The same for a status that the driver would overrule by the output; otherwise `wait_status` itself. */
int driver_final_status(const Supervisor *supervisor, int wait_status);
/* Whether the program has failed in a way that its own main() or the driver expects. */
bool driver_expects_ending(const Supervisor *supervisor, int wait_status);

#endif
