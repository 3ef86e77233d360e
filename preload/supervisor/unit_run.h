/* The unit that is being attempted now, and the assignments that its attempts get. */
#ifndef REPEAT_SUPERVISOR_UNIT_RUN_H
#define REPEAT_SUPERVISOR_UNIT_RUN_H

#include "preload/supervisor/workers.h"

typedef enum Ending {
    ENDING_WAITS, /* at the end of the unit, for the verdict */
    ENDING_EXITS, /* inside exit(), for the verdict */
    ENDING_LEFT,  /* clean, without asking */
    ENDING_DIED,
    ENDING_TIMED_OUT,
} Ending;

/* The attempt that the program goes on from, or ends with, if the verdict allows. */
typedef struct Closer {
    Worker *worker;
    Ending ending;
    int wait_status;
} Closer;

typedef struct UnitRun {
    UnitRecord *unit; /* NULL between units */
    Isolation isolation;
    bool is_staged; /* setups that run once have yet to succeed */
    bool has_machine_output;
    bool has_timeout;
    bool is_quiet;
    bool may_capture;
    bool last_has_begun;
    bool wants_replay;
    bool replay_has_begun;
    AttemptOutcome last_outcome;
    int last_bad_status;
    Worker *waiting; /* the program itself, ready to make an attempt */
    Worker *forecast_asker;
    Closer closer;
} UnitRun;

extern UnitRun current;

/* `flags` are those of MESSAGE_UNIT_BEGIN. */
void unit_run_open(UnitRecord *unit, const Worker *program, unsigned flags);
/* Takes in what MESSAGE_UNIT_BEGIN or MESSAGE_CHECKPOINT says of the program. */
void unit_run_choose_isolation(unsigned flags);
void unit_run_close(void);

/* EVERY: all attempts are made, and the program goes on from the last. */
bool unit_run_is_hunt(void);
uint32_t unit_run_jobs(void);
/* One, until a whole program has shown whether MATCH names any of its tests. */
uint32_t unit_run_jobs_now(void);
uint32_t unit_run_snapshots(void);
/* Starts the unit's DURATION, which a setup that runs once does not use up. */
void unit_run_start_clock(void);
bool unit_run_time_is_up(void);
/* Keeps a hunt from going on for ever on tickets that a test has overwritten. */
void unit_run_check_tickets(void);
bool unit_run_can_replay(void);
/* Whether another attempt has been told that it will stand. */
bool unit_run_has_rival(const Worker *worker);

/* The assignment for the attempt with this ticket, or for a replay, without its sinks. */
Assignment unit_run_assignment(uint64_t ticket, bool is_last, const Worker *worker);
Assignment unit_run_replay_assignment(void);
/* For a new image that comes to a unit which has its verdict. */
Assignment unit_run_fast_forward_assignment(const UnitRecord *unit);
void unit_run_capture(Worker *worker);
/* The assignment for a suite that runs inside a whole-program attempt. */
Assignment unit_run_inner_assignment(Worker *worker, bool machine_output);

#endif
