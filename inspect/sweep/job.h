/* Runs one process for a sweep, cut off from the terminal, and shows progress until it has ended. */
#ifndef REPEAT_SWEEP_JOB_H
#define REPEAT_SWEEP_JOB_H

#include "inspect/sweep/sweep.h"

/* Files in the sweep's folder, which each job gets afresh. */
#define JOB_FOLDER "job"
#define JOB_EVENTS JOB_FOLDER "/events"
#define JOB_SCRATCH JOB_FOLDER "/tmp"
#define JOB_RULES JOB_FOLDER "/rules.ini"
#define JOB_OUTPUT JOB_FOLDER "/output"
#define JOB_ERRORS JOB_FOLDER "/errors"

typedef struct Job {
    char *const *command;
    const char *folder; /* NULL for ours */
    char *const *environment;
    char *const *changes;    /* variables that win over those; may be NULL */
    bool keeps_errors_apart; /* from JOB_OUTPUT, in JOB_ERRORS */
    Nanoseconds deadline;    /* 0 for none */
    const char *activity;    /* for the live line */
} Job;

typedef struct JobEnd {
    int wait_status;
    bool was_stopped; /* at its deadline, or because we were interrupted */
} JobEnd;

/* From here on, SIGINT and its like only end the current job and set `interruption`. */
void jobs_hold_signals(void);
/* Empties JOB_FOLDER. False, having said why, on failure. */
bool job_prepare(Sweep *sweep);
JobEnd job_run(Sweep *sweep, const Job *job);
/* Adds the end of one of the last job's files. */
void job_add_last_words(Sweep *sweep, const char *name, Text *text);

#endif
