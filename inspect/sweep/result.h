/* The result of a sweep: the object that --json prints (docs/reference.md). The other formats are made from
 * it. */
#ifndef REPEAT_SWEEP_RESULT_H
#define REPEAT_SWEEP_RESULT_H

#include "inspect/sweep/sweep.h"

json_t *result_make(const Sweep *sweep);
/* One result from a list of them, which must all have the same `shardCount`. It names the missing shares. */
json_t *result_merge(const json_t *shares);

bool result_has_failure(const json_t *result);

#endif
