/* Takes what the program says of its tests and fixtures to the record that it belongs in. */
#ifndef REPEAT_SUPERVISOR_PROGRESS_H
#define REPEAT_SUPERVISOR_PROGRESS_H

#include "preload/supervisor/workers.h"

/* `is_waiting`: the program waits for an answer, so the output that has been captured is all there is. */
void follow_test_started(Supervisor *supervisor, Worker *worker, const StepMessage *step, bool is_waiting);
void follow_test_ended(Supervisor *supervisor, Worker *worker, const StepMessage *step, bool is_waiting);
void follow_fixture_failed(Supervisor *supervisor, Worker *worker, const StepMessage *step);
void follow_finding(Supervisor *supervisor, Worker *worker, const FindingMessage *finding);
/* Answers with the outcome that the test must show, if that is not its own. */
void answer_resolve(Supervisor *supervisor, Worker *worker, const StepMessage *step);

#endif
