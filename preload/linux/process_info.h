/* What /proc says of one process. All of it is safe in a signal handler. */
#ifndef REPEAT_LINUX_PROCESS_INFO_H
#define REPEAT_LINUX_PROCESS_INFO_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Orders processes by age. The clock is coarse, so the ID breaks ties. Zero is older than all. */
typedef struct Birth {
    uint64_t ticks;
    pid_t id;
} Birth;

typedef struct ProcessInfo {
    pid_t id;
    pid_t parent;
    bool is_dead;
    bool is_exiting; /* it may have closed its descriptors already */
    Birth birth;
} ProcessInfo;

bool process_read(pid_t id, ProcessInfo *info);
/* Visits every process. False when /proc cannot be listed. */
bool processes_each(void (*visit)(void *context, pid_t id), void *context);
bool process_descends_from(pid_t id, pid_t ancestor);

bool birth_is_before(Birth first, Birth second);

typedef struct ProcessStatus {
    char text[4096];
} ProcessStatus;

/* `id` 0 is this process. */
bool process_read_status(pid_t id, ProcessStatus *status);
/* `label` is like "\nVmSize:". 0 when there is no such line. */
uint64_t process_status_number(const ProcessStatus *status, const char *label, int base);

/* How soon the kernel kills the process when memory runs short, up to OOM_SCORE_ADJ_MAX. Gives the old value.
 */
bool process_swap_oom_score(pid_t id, int *score);

#endif
