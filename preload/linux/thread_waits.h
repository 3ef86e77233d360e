/* What the threads of a process and of its descendants are waiting for, as /proc shows it. */
#ifndef REPEAT_LINUX_THREAD_WAITS_H
#define REPEAT_LINUX_THREAD_WAITS_H

#include "preload/base/clock.h"

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

#define NO_TIME_LIMIT INT64_MAX

typedef struct WaitQuestion {
    pid_t process;
    pid_t asking_thread; /* 0, or one of its threads, which is left out; the answer is then less sure */
    /* A wait for a word in this range has no time limit that counts. */
    uint64_t ignored_start;
    size_t ignored_size;
    bool asks_for_deadlock;
    bool is_without_alarm; /* so a handler of SIGALRM will not run */
} WaitQuestion;

typedef struct Waits {
    bool all_wait;        /* and no thread ran while they were read. The rest counts only then. */
    Nanoseconds shortest; /* no wait ends by itself much later than this */
    Nanoseconds cpu_time;
    size_t threads;
    bool are_deadlocked; /* only one of these threads could end any of the waits */
} Waits;

Waits thread_waits_read(const WaitQuestion *question);

#endif
