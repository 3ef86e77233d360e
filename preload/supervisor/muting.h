/*
 * A muted test runs once, and fails nothing.
 *
 * By the time that it has failed, the framework has counted that, and the process may be dead. So the attempt
 * is suspended: its process is discarded as for a retry, and the same attempt is made again without that
 * test. The results that the attempt had by then still count.
 */
#ifndef REPEAT_SUPERVISOR_MUTING_H
#define REPEAT_SUPERVISOR_MUTING_H

#include "preload/supervisor/workers.h"

/* Tells the program whether this is the one time that the test runs. */
void muting_answer(Supervisor *supervisor, Worker *worker, const TestMessage *message);
/* For an attempt in which one has failed. False, with that failure counted, if it cannot be made again. */
bool muting_suspend(Supervisor *supervisor, Worker *worker);

#endif
