/*
 * What a sweep knows. learning.c fills in the programs from one run of the project's command. schedule.c then
 * fills the machine with jobs (job.c): hunts (hunt.c) find suspects, checks (check.c) rule out that the
 * sweep's own way of starting a program made them fail, and diagnoses (diagnosis.c) explain them. result.c
 * sums it all up as one JSON object, from which the other formats are written.
 */
#ifndef REPEAT_SWEEP_SWEEP_H
#define REPEAT_SWEEP_SWEEP_H

#include "inspect/drivers/declarations.h"
#include "inspect/lib/event.h"
#include "inspect/lib/run_coverage.h"
#include "inspect/lib/sandbox.h"
#include "preload/base/clock.h"
#include "preload/base/table.h"
#include "preload/linux/headroom.h"

#include <jansson.h>

/* A test with fewer attempts than this is named as not covered. */
enum { ENOUGH_ATTEMPTS = 10 };
enum { HUNT_KINDS = 10 };

typedef struct Suspect Suspect;

typedef struct SweptTest {
    const char *id;
    Nanoseconds duration; /* of an undisturbed attempt */
    unsigned traits;      /* what a traced run showed it to use */
    uint64_t attempts;    /* that passed or failed */
    uint64_t failures;
    uint64_t skips;
    uint64_t planned; /* further attempts, which running hunts are making to give it enough */
    bool is_asked;    /* by --only; the others run only as its neighbours */
    bool is_traced;
    bool has_passed_in_command;
    bool has_passed_since;
    bool has_passed_in_second_command;
    Suspect *suspect;      /* hunts then leave it out, so that it hides no other failure and costs no time */
    Suspect *failed_after; /* it failed later in an attempt than that one, which may be the only reason */
    const char *why_not_covered;
} SweptTest;

typedef Vector(SweptTest *) TestList;

/* What one job takes of the machine. */
typedef struct Demand {
    double processors;
    uint64_t tasks;
    uint64_t bytes;
} Demand;

/* Of one kind of hunt in one program. */
typedef struct HuntRecord {
    Nanoseconds spent;   /* of one processor's time, the running hunts included */
    Nanoseconds elapsed; /* in the hunts that have ended */
    Demand demand;       /* zero until one has ended */
    size_t suspect_count;
    size_t test_count;    /* those that it would run */
    Nanoseconds shortest; /* of those */
} HuntRecord;

/* One way in which the command starts a test program. */
typedef struct SweptProgram {
    const char *name;
    const char *path;      /* absolute */
    Key start;             /* of the path and the arguments, as its events tell them */
    Key identity;          /* of all that tells it from another start */
    Invocation invocation; /* without our own variables, and with its fixtures */
    Declarations declarations;
    SandboxLevel level;

    TestList tests;
    Table(SweptTest) tests_by_id;
    Table(SweptTest) first_test_of_unit;
    Nanoseconds overhead; /* of one run, besides its tests */
    bool has_ended_well;
    bool has_run_since; /* some test, outside the command */
    bool has_ended_well_since;
    bool has_ended_well_in_second_command;
    /* Of the tests that --only leaves out: */
    bool has_met_neighbours; /* a run to learn them was started, or is not needed */
    bool has_shown_all_tests;

    double weight; /* 0 when it is left to other shards */
    HuntRecord hunts[HUNT_KINDS];
    double *processors_of_file; /* for each kind: what hunts took in any start of the same file, or 0 */
    Demand demand;              /* of a kind of hunt that has not been measured */
    const SweptTest *neediest;  /* the quickest test that lacks attempts, or NULL */
    bool needs_review;          /* its tests have changed since those were worked out */
    unsigned checks_made;       /* about the present doubts */
    SandboxLevel other_level;   /* that they try once the program has failed at its own */
    bool has_doubts;            /* a check is due */
    bool is_being_checked;
    bool needs_command; /* some test of it was shown to need what the command sets up */

    size_t suspect_count;
    Suspect *outside_tests; /* a failure that belongs to no test */
    Nanoseconds in_diagnoses;
    const char *why_dropped; /* NULL while it can be hunted */
} SweptProgram;

typedef enum SuspectState {
    SUSPECT_DOUBTED, /* it has passed under the command and never outside, so a check comes first */
    SUSPECT_WAITING, /* for a diagnosis, or for one with more time */
    SUSPECT_IN_DIAGNOSIS,
    SUSPECT_AWAITS_COMMAND, /* it always fails outside the command, whose second run will tell why */
    SUSPECT_SETTLED,
    SUSPECT_CLEARED, /* only the way in which the sweep started it made it fail */
} SuspectState;

/* A test that was seen to fail. */
struct Suspect {
    SweptProgram *program;
    SweptTest *test;       /* NULL when the program failed outside its tests */
    json_t *symptom;       /* as `diagnose` gives one */
    json_t *conditions;    /* of the run that failed, for `diagnose`; may be NULL */
    const char *seen_when; /* completes "It failed ..." */
    const char *replay;    /* the shell command that showed the failure */
    bool may_be_timing;    /* its diagnosis is then kept free of our own load */
    bool fails_in_checks;
    HuntRecord *found_by; /* NULL for the command's own run */
    SuspectState state;
    Nanoseconds last_limit; /* 0 before its first diagnosis */
    json_t *finding;        /* may be NULL */
};

typedef struct SweepRequest {
    char **command;
    Nanoseconds duration;
    Nanoseconds timeout; /* 0 to choose one from each program's pace */
    const char *only;
    uint64_t shard; /* from 1 */
    uint64_t shard_count;
    const char *html;
    const char *rules;
    bool as_json;
} SweepRequest;

typedef struct Job Job;

/* The jobs, and what they may take together. */
typedef struct Pool {
    Vector(Job *) running;
    Vector(Job *) idle;
    Headroom at_first;
    Headroom left; /* as last read, less what has been started since */
    size_t most_jobs;
    size_t next_sample;
    Nanoseconds sampled_at;
    Nanoseconds read_at;
} Pool;

typedef enum SecondRun { SECOND_RUN_NOT_NEEDED, SECOND_RUN_STARTED, SECOND_RUN_ENDED } SecondRun;

typedef struct Sweep {
    SweepRequest request;
    Arena arena;
    Workspace workspace;
    RunFolder command_files;
    Pool pool;
    uint64_t random;

    Vector(SweptProgram *) programs;
    Vector(Uncovered) uncovered;
    Vector(Suspect *) suspects;

    int command_status; /* a wait status */
    Nanoseconds command_duration;
    bool command_was_stopped;
    SecondRun second_run;
    Nanoseconds began;
    Nanoseconds deadline; /* 0 during the command's own run */
    uint64_t attempts;
    size_t diagnosis_count; /* that have ended */
    Nanoseconds in_diagnoses;
    bool has_given_up; /* because its own files could not be written */
    int interruption;  /* the signal that told us to stop */
} Sweep;

/* `most` holds where the two bounds disagree. */
static inline Nanoseconds clamp_time(Nanoseconds value, Nanoseconds least, Nanoseconds most)
{
    const Nanoseconds raised = value < least ? least : value;
    return raised > most ? most : raised;
}

Nanoseconds sweep_time_left(const Sweep *sweep);
void sweep_add_uncovered(Sweep *sweep, const char *name, const char *reason);
void sweep_release(Sweep *sweep);

/* The path is as an event has it, without the bytes that are not UTF-8. */
Key key_of_start(const char *path, Digest arguments);
SweptTest *program_find_test(const SweptProgram *program, const char *id);
/* Adds the test, as one that was not asked for, if it is new. `unit` may be "". */
SweptTest *program_add_test(Sweep *sweep, SweptProgram *program, const char *id, const char *unit);
/* The value of REPEAT_ONLY that selects those of its tests. NULL when they are all that it has. */
const char *program_selection(Arena *arena, const SweptProgram *program, TestList tests);
/* Whether the sweep can start it, safely. */
bool program_can_run(const SweptProgram *program);
bool program_has_fixtures(const SweptProgram *program);
void program_release(SweptProgram *program);
/* When a test of the program counts as hung. */
Nanoseconds program_timeout(const Sweep *sweep, const SweptProgram *program);
/* The names of the variables that the command set for this program, but not its drivers' own. */
Words program_variables(Arena *arena, const SweptProgram *program);
/* A shell command that runs the program as the project does, under the library and with these settings. */
const char *program_command(Sweep *sweep, const SweptProgram *program, Words settings);

static inline bool event_is_failure(const Event *event)
{
    return event->kind == EVENT_ISSUE_RECORDED && event->test.is_counted;
}

/* 0 when it is not known. */
Nanoseconds event_duration(const TestEvent *end);
/* The test to diagnose: for a fixture, the first that depends on it. NULL if none is known. */
SweptTest *failure_test(Sweep *sweep, SweptProgram *program, const Event *failure);
json_t *failure_symptom(const Event *failure);
/* For a program that failed although none of its tests did. `what` completes "the program ...". */
json_t *program_symptom(const char *result, const char *what);
json_t *ending_symptom(int wait_status);

/* Those of a failure in an undisturbed run. */
json_t *conditions_of_usual_order(const SweptProgram *program, const SweptTest *test);
/* Takes the JSON over. The program and the test must have no suspect yet. */
Suspect *sweep_add_suspect(Sweep *sweep, Suspect suspect);
/* Takes the failure back. */
void suspect_clear(Suspect *suspect);

#endif
