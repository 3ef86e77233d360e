/* The supervisor's side of each channel: which processes are on it, and how to answer or end them. */
#ifndef REPEAT_SUPERVISOR_WORKERS_H
#define REPEAT_SUPERVISOR_WORKERS_H

#include "preload/ipc/channel.h"
#include "preload/supervisor/process/process_tree.h"
#include "preload/supervisor/record/attempt_record.h"
#include "preload/supervisor/schedule/scheduler.h"

/* Between SIGTERM and SIGKILL. */
#define GRACE (2 * SECOND)

/* A snapshot's score for the kernel's OOM killer. */
typedef enum OomScore { OOM_SCORE_OWN, OOM_SCORE_RAISED, OOM_SCORE_FIXED } OomScore;

/* A test or a fixture of a unit. */
typedef struct Member {
    TestRecord *test;
    Key fixture;
} Member;

typedef struct Worker {
    uint32_t index;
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
    Nanoseconds deadline;      /* for the whole program */
    Nanoseconds retry_started; /* 0 unless the assignment follows a failure, outside a hunt */
    AttemptRecord record;
    Capture capture;

    Vector(Member) announced; /* the members of the next unit */
    Text varied;              /* what chaos does in the attempt */
    uint64_t started_for;     /* the attempt whose chaos the process got before main() */
    uint64_t late_failures;   /* those outside every unit that have happened again while it fast-forwarded */
    Text owner;               /* the suite or case whose fixture runs */
} Worker;

/* The workers used so far. */
extern Worker *workers;
extern uint32_t worker_count;
/* Holds the state of each. */
extern Scheduler *scheduler;

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the argument is a name to declare. */
#define FOR_EACH_WORKER(worker) for (Worker *worker = workers; worker < workers + worker_count; worker++)

/* For channel 0, on which the program may be speaking already. */
Worker *worker_prepare_first(void);
/* Makes the channel ready for a new process. Whoever was on it must be gone. */
Worker *worker_prepare(uint32_t index);
bool worker_is_taken(const Worker *worker);
WorkerState worker_state(const Worker *worker);
bool worker_is_busy(const Worker *worker);
bool worker_is_fast_forwarding(const Worker *worker);

/* `assignment` and `answer` may be NULL. */
void worker_answer(Worker *worker, const Assignment *assignment, const Message *answer);

/*
 * Makes the kernel kill a sleeping snapshot before the test when memory runs short. True if one is about to
 * fall asleep, so that this should soon be called again.
 */
bool workers_raise_oom_scores(void);

void worker_signal(const Worker *worker, int signal);
/* Ends the attempt's process and all that it started. With a signal, they get two seconds to obey it. */
void worker_end_attempt(Worker *worker, int signal);
/* The same for the child in which the runner runs one test. */
void worker_end_step(const Worker *worker);
/* Ends the snapshot too. `state` is the one that the worker had until now. */
void worker_release(Worker *worker, WorkerState state);
/* Ends the snapshot, and keeps the process as the supervisor's own child. */
void worker_adopt(Worker *worker);

#endif
