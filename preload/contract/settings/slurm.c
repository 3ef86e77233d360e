#include "preload/contract/settings/slurm.h"

#include "preload/contract/settings/settings.h"
#include "preload/contract/variables.h"

#include <inttypes.h>

static const uint64_t unset = UINT64_MAX;

/* Leaves `number` as it is when the variable is unset. */
static bool read_number(char *const *environment, const char *name, uint64_t *number, Text *cause)
{
    const char *value = environment_value(environment, name);
    if (value == NULL || *value == '\0')
        return true;
    if (span_to_number(span_trim(span_of(value)), number) && *number < MOST_ATTEMPTS)
        return true;
    text_printf(cause, "%s=", name);
    text_add_excerpt(cause, span_of(value));
    text_printf(cause, " is not a whole number below %d", MOST_ATTEMPTS);
    return false;
}

bool slurm_shard(char *const *environment, uint64_t *shard, uint64_t *count, Text *cause)
{
    uint64_t id = unset;
    uint64_t first = unset;
    uint64_t last = unset;
    uint64_t step = 1;
    *count = unset;
    if (!read_number(environment, "SLURM_ARRAY_TASK_ID", &id, cause) ||
        !read_number(environment, "SLURM_ARRAY_TASK_MIN", &first, cause) ||
        !read_number(environment, "SLURM_ARRAY_TASK_MAX", &last, cause) ||
        !read_number(environment, "SLURM_ARRAY_TASK_STEP", &step, cause) ||
        !read_number(environment, "SLURM_ARRAY_TASK_COUNT", count, cause))
        return false;
    if (id == unset || first == unset || (last == unset && *count == unset)) {
        text_printf(cause, "SLURM_ARRAY_TASK_%s is not set; run this in a job array (sbatch --array)",
                    id == unset      ? "ID"
                    : first == unset ? "MIN"
                                     : "COUNT");
        return false;
    }
    step = step == 0 ? 1 : step;
    if (last == unset)
        last = first + (*count == 0 ? 0 : *count - 1) * step;
    if (id < first || id > last) {
        text_printf(cause, "SLURM_ARRAY_TASK_ID=%" PRIu64 " is outside the array, %" PRIu64 " to %" PRIu64,
                    id, first, last);
        return false;
    }
    const uint64_t places = (last - first) / step + 1;
    if ((id - first) % step != 0 || (*count != unset && *count != places)) {
        text_add(cause, "the job array's indexes are not evenly spaced; use --array=FIRST-LAST[:STEP]");
        return false;
    }
    *shard = (id - first) / step + 1;
    *count = places;
    return true;
}
