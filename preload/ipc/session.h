/* What is fixed when a run starts. Every process of the run has its own copy. */
#ifndef REPEAT_IPC_SESSION_H
#define REPEAT_IPC_SESSION_H

#include "preload/contract/drivers.h"
#include "preload/ipc/channel.h"

typedef struct Session {
    RunEvent run;
    Settings settings; /* of the program as a whole */
    const char *library;
    const char *executable; /* what a new start executes; NULL when none can be made */
    const char *launcher_folder;
    const char *jobs_folder; /* holds a TMPDIR for each parallel job, once there are any */
    bool is_command;         /* given to repeat-run */
    bool is_drivers_child;   /* no wrapper stands between it and `driver` */
    bool wants_output;
    uint64_t whole_run; /* its attempt number, if this is one of the whole runs of a hunt; otherwise 0 */
    DriverTerms driver;
    Nanoseconds started;
    uint64_t seed;               /* of shuffling and chaos */
    const char *why_one_attempt; /* NULL unless the program had to stay in its first process */
    /* For a program that supervises itself: reads its messages, and ends its run. */
    void (*serve_within)(void);
    void (*end_within)(int status);
    Shared *shared;
    int shared_descriptor; /* in the supervisor */
    pid_t parent;          /* of the guard */
    pid_t guard;
    pid_t supervisor; /* 0 when the program supervises itself */
    Arena arena;
} Session;

extern Session session;

#endif
