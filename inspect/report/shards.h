/* Checks that the shards of each hunt are all there, once each. */
#ifndef REPEAT_REPORT_SHARDS_H
#define REPEAT_REPORT_SHARDS_H

#include "inspect/report/report.h"

/* Adds a run problem for each hunt with a missing or doubled shard. */
void shards_check(Report *report);

#endif
