/* Which shard of a Slurm job array this task is. */
#ifndef REPEAT_CONTRACT_SETTINGS_SLURM_H
#define REPEAT_CONTRACT_SETTINGS_SLURM_H

#include "preload/base/span.h"

/* `shard` counts from 1, wherever the array's indexes start. False, with the cause in `cause`. */
bool slurm_shard(char *const *environment, uint64_t *shard, uint64_t *count, Text *cause);

#endif
