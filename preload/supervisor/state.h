/*
 * All that a supervisor knows of its run. Elsewhere lie only buffers, what its signal handlers touch, and
 * `session`, which is fixed when the run starts.
 */
#ifndef REPEAT_SUPERVISOR_STATE_H
#define REPEAT_SUPERVISOR_STATE_H

#include "preload/sandbox/auto_jobs.h"
#include "preload/supervisor/output/report_files.h"
#include "preload/supervisor/output/tap.h"
#include "preload/supervisor/record/attempt_record.h"
#include "preload/supervisor/record/leftovers_hint.h"
#include "preload/supervisor/record/not_run.h"
#include "preload/supervisor/record/notes.h"
#include "preload/supervisor/schedule/scheduler.h"

/* A snapshot's score for the kernel's OOM killer. */
typedef enum OomScore { OOM_SCORE_OWN, OOM_SCORE_RAISED, OOM_SCORE_FIXED } OomScore;

/* A test or a fixture of a unit. */
typedef struct Member {
    TestRecord *test;
    Key fixture;
} Member;

/* What has been seen of an attempt's threads. */
typedef struct ThreadWatch {
    Nanoseconds interval;  /* between looks while a thread is held up */
    uint32_t tickets;      /* how many had been at the last one */
    Nanoseconds next_look; /* for a deadlock */
    Nanoseconds cpu_time;  /* 0 unless the last look found one */
    size_t deadlocked;     /* how many are */
} ThreadWatch;

/* The supervisor's side of one channel, and the processes on it. */
typedef struct Worker {
    uint32_t index;
    const WorkerStatus *status; /* the scheduler's */
    Channel *channel;
    uint32_t tail;
    uint32_t request;
    bool awaits_answer;

    pid_t process;      /* runs the program's code; 0 for none */
    pid_t snapshot;     /* makes that process, and is its parent; 0 for none */
    bool has_leftovers; /* the snapshot has adopted processes that an ended attempt started */
    OomScore oom_score;
    int own_oom_score; /* the program's, which each copy must inherit */
    Assignment assignment;
    Nanoseconds deadline;        /* for the whole program */
    Nanoseconds retry_started;   /* 0 unless the assignment follows a failure, outside a hunt */
    Nanoseconds retry_extension; /* what that retry has earned by being busy */
    Nanoseconds retry_cpu_time;  /* when it last did so */
    Nanoseconds muted_since;     /* when the record's muted test began */
    Nanoseconds muted_limit;     /* for that, and for what follows its failure; 0 for none */
    Nanoseconds reported_step;   /* when the step began that was last reported as hung */
    AttemptRecord record;
    Capture capture;
    Stacks stacks;
    ThreadWatch threads;

    Vector(Member) announced; /* the members of the next unit */
    Text varied;              /* what chaos does in the attempt */
    uint64_t started_for;     /* the attempt whose chaos the process got before main() */
    uint64_t late_failures;   /* those outside every unit that have happened again while it fast-forwarded */
    Text owner;               /* the suite or case whose fixture runs */
} Worker;

/* The unit that is being attempted now. */
typedef struct UnitRun {
    UnitRecord *unit; /* NULL between units */
    Situation situation;
    AttemptPlan plan;
    bool has_said_plan;
    bool has_machine_output;
    bool has_muted_tests;
    bool holds_output; /* for that reason, or because the driver judges it */
    bool is_quiet;     /* passing attempts print nothing */
    bool may_capture;
    bool hides_retries; /* a retry has begun, whose output a script must not get yet */
    AutoJobs auto_jobs;
    LeftoversHint leftovers_hint;
    Nanoseconds first_failure_time;
    const char *why_retry_was_ended; /* NULL unless one took too long, with no timeout to say so */
    bool is_out_of_time;             /* it was ended only because the driver's limit is near */
    bool has_died_before;            /* an attempt before that one crashed, hung or exited */
} UnitRun;

/* What the driver has been shown so far. */
typedef struct DriverView {
    bool has_retried;
    uint64_t first_failures;    /* in the first attempt of the latest unit */
    bool has_changed_failures;  /* a retry had another number of them */
    bool is_content;            /* with a failure of the first attempt */
    bool would_be_misled;       /* by the output of a retry */
    bool has_tolerated_failure; /* the whole program passed despite a failed test or its status */
    bool has_seen_muted_skip;   /* which the framework prints in place of a muted failure */
    bool has_failed_in_tap;
    bool has_warned_of_limit;
    TapHistory tap;
} DriverView;

typedef struct Supervisor {
    UnitRun run;
    Text why_no_restart; /* empty while the open unit can have a new start */
    DriverView driver;
    Results results;
    Notes notes;
    NotRun not_run;
    ReportFiles report_files;
    Destinations destinations;

    bool script_reads_output; /* and has yet to be shown anything that the library adds */
    bool is_ending;           /* the program is inside exit(), and what that means has been dealt with */
    bool expects_failure;     /* a status of 0 or 77 must not get through */
    bool is_in_whole_run;     /* of those that end a hunt */
    sigset_t passed_on;       /* the signals that the program has been sent from outside */
    pid_t ending_snapshot;    /* killed, but not yet waited for; 0 for none */
    uint32_t job_folders;     /* how many have been made */
    uint32_t sites_listed;    /* in the SiteStore */
    size_t orphans;           /* how many have ended */
    uint64_t jitter;          /* the random state for delays */
    Nanoseconds last_live_line;
    Nanoseconds last_folds;

    Scheduler *scheduler;
    SchedulerActions *actions;
    Worker *workers;
    uint32_t worker_count; /* of those used so far */
    char *packet;          /* holds the strings of the latest message */
} Supervisor;

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument is a name to declare. */
#define FOR_EACH_WORKER(worker, supervisor)      \
    for (Worker *worker = (supervisor)->workers; \
         worker < (supervisor)->workers + (supervisor)->worker_count; worker++)
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
