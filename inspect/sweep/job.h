/*
 * The processes of a sweep, which run side by side. Each job is measured while it runs, and another is let in
 * while the processors have idle time and the limits on processes and memory have room.
 */
#ifndef REPEAT_SWEEP_JOB_H
#define REPEAT_SWEEP_JOB_H

#include "inspect/lib/child.h"
#include "inspect/sweep/sweep.h"

/* A variable holds only 128 KiB, so a longer list of tests goes in a rules file. */
enum { LONGEST_ONLY_VARIABLE = 2000 };

typedef enum JobKind { JOB_HUNT, JOB_DIAGNOSIS, JOB_OTHER } JobKind;

struct Job {
    /* From job_new(). They last until `finish` has returned. */
    Sweep *sweep;
    Arena arena;
    RunFolder files;

    JobKind kind;
    Child child;           /* its output and errors go to `files`; a deadline is the caller's to set */
    Sandbox sandbox;       /* `level` alone is needed */
    SweptProgram *program; /* NULL when it may run any of them */
    const char *activity;  /* for the live line */
    void (*finish)(Job *job);
    void *context;
    Demand demand;        /* as expected at the start, and as measured at the end */
    Nanoseconds length;   /* as expected */
    Nanoseconds *account; /* gets what the job costs, in one processor's time; may be NULL */
    Nanoseconds ends_by;  /* the sweep has no time for it after that; 0 for no limit */

    Nanoseconds began;
    Nanoseconds charged;
    double stopped_at; /* when we signalled it, as events tell the time; 0 if we have not */
    bool has_hung;     /* it was stopped at the child's own deadline */
    uint64_t samples;
    Census sampled; /* the sum of `runnable`, and the most of the others */
};

/* NULL, having given up the sweep, when its folder cannot be made. */
Job *job_new(Sweep *sweep, JobKind kind, SweptProgram *program);
/* Has the job run under the library, which leaves its events in `files`. */
void job_use_library(Job *job, const RunFolder *files);
/*
 * Has it run its program under the library, in its sandbox and with these settings (NAME=VALUE). `only` may
 * be NULL, and of any length. Set `length` first. False, having given up the sweep, on failure.
 */
bool job_use_program(Job *job, Words settings, const char *only);
void job_start(Job *job);
/* Calls `take` for each event, apart from those that may follow from our stopping the job. */
void job_read_events(const Job *job, const RunFolder *files, void (*take)(void *context, const Event *event),
                     void *context);
/* Whether it failed for lack of processes or memory. From then on fewer jobs are let in. */
bool job_was_crowded_out(const Job *job);
/* How much of a processor a second of such a job counts as. */
double job_price(const Sweep *sweep, const SweptProgram *program, Demand demand);

/* Call while nothing runs. */
void pool_open(Sweep *sweep);
bool pool_has_room(const Sweep *sweep, Demand demand);
/* Whether what the build declares lets the program start now, in such a sandbox. NULL stands for any. */
bool pool_allows(const Sweep *sweep, const SweptProgram *program, SandboxLevel level);
/* Waits a moment, and finishes a job if one has ended. A signal to stop ends all, and sets `interruption`. */
void pool_wait(Sweep *sweep);

#endif
