/* What /proc says of processes. All but process_add_file() is safe in a signal handler. */
#ifndef REPEAT_LINUX_PROCESS_INFO_H
#define REPEAT_LINUX_PROCESS_INFO_H

#include "preload/base/clock.h"
#include "preload/base/text.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Orders processes by age. The clock is coarse, so the ID breaks ties. Zero is older than all. */
typedef struct Birth {
    uint64_t ticks;
    pid_t id;
} Birth;

/* Of the busy processes of `cpu` chaos, which belong to no test. */
#define LOAD_PROCESS_NAME "repeat-load"

typedef struct ProcessInfo {
    pid_t id;
    pid_t parent;
    char name[16];
    bool is_runnable;
    bool is_dead;
    bool is_exiting;   /* it may have closed its descriptors already */
    bool has_executed; /* since it was forked */
    Birth birth;
    uint64_t cpu_ticks; /* with those of the children that it has waited for */
    uint64_t resident_pages;
} ProcessInfo;

/* Also of a thread. */
bool process_read(pid_t id, ProcessInfo *info);
bool process_descends_from(pid_t id, pid_t ancestor);
/* What the process and its descendants have used. */
Nanoseconds process_tree_cpu_time(pid_t id);

/* Each of these is false when /proc does not list them. `id` 0 is this process. */
bool processes_each(void (*visit)(void *context, pid_t id), void *context);
bool process_each_thread(pid_t id, void (*visit)(void *context, pid_t thread), void *context);
/* The children that this thread has started. Of very many, only the first few hundred. */
bool thread_each_child(pid_t thread, void (*visit)(void *context, pid_t child), void *context);
/* Leaves out the descriptor that the listing itself takes. */
bool process_each_descriptor(pid_t id, void (*visit)(void *context, int descriptor), void *context);
bool descriptors_close_all_but(int kept);

/* `entry` is a name in the process's folder, such as "environ" or "cwd". */
bool process_add_file(Text *text, pid_t id, const char *entry);
bool process_read_link(pid_t id, const char *entry, char *target, size_t size);

bool birth_is_before(Birth first, Birth second);

typedef struct ProcessStatus {
    char text[4096];
} ProcessStatus;

/* `id` 0 is this process. */
bool process_read_status(pid_t id, ProcessStatus *status);
/* `label` is like "\nVmSize:". 0 when there is no such line. */
uint64_t process_status_number(const ProcessStatus *status, const char *label, int base);
/* The process that traces it, or 0. */
pid_t process_status_tracer(const ProcessStatus *status);
bool process_is_traced(void);

/* How soon the kernel kills the process when memory runs short, up to OOM_SCORE_ADJ_MAX. Gives the old value.
 */
bool process_swap_oom_score(pid_t id, int *score);

#endif
