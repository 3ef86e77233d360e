/*
 * Decides which attempt runs where, which are discarded, and which one the program goes on from.
 *
 * This is a state machine: an event goes in and actions come out. It touches no process and no file, and
 * knows only what its Scheduler holds. docs/contributors/architecture.md draws the states.
 */
#ifndef REPEAT_SUPERVISOR_SCHEDULE_SCHEDULER_H
#define REPEAT_SUPERVISOR_SCHEDULE_SCHEDULER_H

#include "preload/contract/decision.h"
#include "preload/ipc/channel.h"
#include "preload/supervisor/schedule/attempt_plan.h"

#define NO_WORKER UINT32_MAX

typedef enum UnitState {
    UNIT_CLOSED,
    UNIT_ATTEMPTING,
    UNIT_NEEDS_RESTORE, /* an attempt was discarded, and what it changed outside its process is still there */
    UNIT_RESTORING,
    UNIT_FINISHING, /* the last attempt has begun */
    UNIT_NEEDS_REPLAY,
    UNIT_REPLAYING,
} UnitState;

typedef enum WorkerState {
    WORKER_FREE,
    WORKER_OUTSIDE,  /* the program runs its own code, in no attempt */
    WORKER_READY,    /* the program waits to make an attempt itself */
    WORKER_RESERVED, /* for a snapshot that is being taken */
    WORKER_IDLE,     /* a snapshot waits to make an attempt */
    WORKER_FAST_FORWARDING,
    WORKER_RUNNING,
    WORKER_ENDED,      /* the attempt waits for the verdict */
    WORKER_DISCARDING, /* the attempt has been killed, and its snapshot has yet to say that it is gone */
} WorkerState;

/* Whether an attempt has been told that the program will go on from it. */
typedef enum Acceptance {
    ACCEPTANCE_OPEN,
    ACCEPTANCE_ASKED,
    ACCEPTANCE_PROMISED,
    ACCEPTANCE_REFUSED,
} Acceptance;

typedef enum Origin { ORIGIN_PROGRAM, ORIGIN_SNAPSHOT, ORIGIN_RESTART } Origin;

typedef enum Ending {
    ENDING_WAITS, /* at the end of the unit, for the verdict */
    ENDING_EXITS, /* inside exit(), for the verdict */
    ENDING_DIED,
    ENDING_TIMED_OUT,
} Ending;

typedef struct AttemptEnd {
    uint32_t worker;
    Ending ending;
    int wait_status; /* 0 for ENDING_WAITS */
} AttemptEnd;

typedef struct WorkerStatus {
    WorkerState state;
    Origin origin; /* ORIGIN_SNAPSHOT for as long as the worker has a snapshot */
    AttemptKind kind;
    Acceptance acceptance;
    AttemptOutcome outcome; /* once the attempt has ended */
    uint64_t ticket;
    uint32_t job;
} WorkerStatus;

/* What the scheduler may know of the open unit. */
typedef struct UnitTerms {
    const Settings *settings;
    const Tally *tally; /* the caller counts an attempt before it reports its end */
    Tickets *tickets;
    Isolation isolation;
    Nanoseconds deadline;      /* of DURATION; 0 for none */
    uint64_t first_self_start; /* the first ticket after which a snapshot may go on unasked */
    uint32_t jobs;
    bool has_timeout;
    bool has_muted_tests;   /* any attempt may be suspended, but in a hunt only the first */
    bool limits_retries;    /* a retry may be ended for taking too long, even so */
    bool is_sandboxed;      /* the program can go on from no attempt */
    bool awaits_setups;     /* the kept setups have yet to succeed */
    bool may_run_only_once; /* a whole program, of which MATCH may name no test */
    bool can_restart;
    bool restarts_at_once; /* the program was not started in the way that the first attempt needs */
    void *context;         /* for these two */
                           /* How the attempt of a worker comes out if nothing more happens. */
    AttemptOutcome (*outcome_of)(void *context, uint32_t worker);
    /* Whether the framework has shown, in that attempt, every failure that the verdict would hold. */
    bool (*shows_verdict)(void *context, uint32_t worker);
} UnitTerms;

typedef struct Scheduler {
    UnitState state;
    UnitTerms terms;
    uint64_t retries_left;
    AttemptOutcome last_outcome;
    int last_bad_status;
    uint32_t last_ended;
    uint32_t snapshots_asked;
    AttemptEnd candidate; /* the attempt that the program goes on from, or ends with, if the verdict allows */
    uint32_t worker_count;
    WorkerStatus workers[CHANNEL_COUNT];
} Scheduler;

typedef enum SchedulerEventKind {
    ON_UNIT_BEGUN,  /* with `terms` */
    ON_SETUPS_KEPT, /* likewise */
    ON_SNAPSHOT_TAKEN,
    ON_SNAPSHOT_LOST,    /* it could not be taken, or has been killed */
    ON_SNAPSHOT_IDLE,    /* its attempts are gone, and have been counted */
    ON_SNAPSHOT_SPOILED, /* it cannot give its assignment a clean start */
    ON_PROGRAM_READY,
    ON_FAST_FORWARDED,
    ON_ACCEPTANCE_ASKED,
    ON_ATTEMPT_ENDED,     /* with `ending`, `wait_status` and `outcome` */
    ON_PASSED_THROUGH,    /* likewise; the program ends of its own will, with nothing failed */
    ON_ATTEMPT_SUSPENDED, /* likewise; it has not been counted, and is to be made again */
    ON_RESTORED,
    ON_RESTORE_FAILED,
    ON_JOBS_CHANGED, /* with `jobs` */
} SchedulerEventKind;

typedef struct SchedulerEvent {
    SchedulerEventKind kind;
    uint32_t worker;
    Nanoseconds now;
    const UnitTerms *terms;
    Ending ending;
    int wait_status;
    AttemptOutcome outcome;
    uint32_t jobs;
} SchedulerEvent;

typedef enum SchedulerActionKind {
    DO_RESERVE, /* make the channel ready for a snapshot */
    DO_HOLD,    /* the program takes `snapshots`, and waits */
    DO_START,   /* as the worker's status says, after taking `snapshots` */
    DO_REPLAY,
    DO_ANSWER_ACCEPTANCE,
    DO_EXPLAIN_FAILURE, /* with the `verdict` so far */
    DO_SHOW_FAILED_OUTPUT,
    DO_DISCARD, /* end the attempt's processes */
    DO_RELEASE, /* the same, and its snapshot too */
    DO_RESTORE, /* always the last action; answer with ON_RESTORED or ON_RESTORE_FAILED */
    DO_GIVE_VERDICT,
    DO_ACCEPT,  /* the attempt's results are the `verdict` */
    DO_COMMIT,  /* the program goes on from this worker */
    DO_END_RUN, /* with `wait_status` */
    DO_GIVE_UP, /* for `reason` */
} SchedulerActionKind;

typedef struct SchedulerAction {
    SchedulerActionKind kind;
    uint32_t worker;
    WorkerState was; /* for DO_RELEASE and DO_END_RUN */
    uint32_t first_snapshot;
    uint32_t snapshots;
    AttemptOutcome outcome; /* for DO_DISCARD */
    Verdict verdict;
    Ending ending;
    int wait_status;
    const char *reason;
} SchedulerAction;

typedef struct SchedulerActions {
    size_t count;
    SchedulerAction items[3 * CHANNEL_COUNT];
} SchedulerActions;

/* The program runs on worker 0. `scheduler` must be zeroed. */
void scheduler_init(Scheduler *scheduler, uint64_t max_retries);
/* Replaces the contents of `actions`, which are to be carried out in order. */
void scheduler_handle(Scheduler *scheduler, const SchedulerEvent *event, SchedulerActions *actions);

static inline bool worker_state_is_busy(WorkerState state)
{
    return state == WORKER_FAST_FORWARDING || state == WORKER_RUNNING;
}

uint32_t scheduler_busy_workers(const Scheduler *scheduler);
bool scheduler_has_snapshot(const Scheduler *scheduler);
/* EVERY: all attempts are made, and the program goes on from the last. */
bool scheduler_is_hunting(const Scheduler *scheduler);
bool scheduler_is_parallel(const Scheduler *scheduler);
/* Whole programs that run side by side must not all write the framework's report files. */
bool scheduler_mutes_reports(const Scheduler *scheduler, uint32_t worker);

#endif
