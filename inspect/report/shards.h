/* Checks that the shards of each hunt are all there, once each. */
#ifndef REPEAT_REPORT_SHARDS_H
#define REPEAT_REPORT_SHARDS_H

#include "inspect/report/report.h"

#include <jansson.h>

/* Fills in the run's shard from its runStarted, which may be NULL. False when the numbers are impossible. */
bool shard_read(ProgramRun *run, const json_t *run_started);
/* Adds a run problem for each hunt with a missing or doubled shard. */
void shards_check(Report *report);

#endif
