/* The unit that is being attempted now, and the orders that its attempts get. */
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
    Seat *seat;
    Ending ending;
    int wait_status;
} Closer;

typedef struct Round {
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
    Outcome last_outcome;
    int last_bad_status;
    Seat *waiting; /* the program itself, ready to make an attempt */
    Seat *forecast_asker;
    Closer closer;
} Round;

extern Round current;

/* `flags` are those of MESSAGE_UNIT_BEGIN. */
void round_open(UnitRecord *unit, const Seat *program, unsigned flags);
/* Takes in what MESSAGE_UNIT_BEGIN or MESSAGE_CHECKPOINT says of the program. */
void round_choose_isolation(unsigned flags);
void round_close(void);

/* EVERY: all attempts are made, and the program goes on from the last. */
bool round_is_hunt(void);
uint32_t round_jobs(void);
/* One, until a whole program has shown whether MATCH names any of its tests. */
uint32_t round_jobs_now(void);
uint32_t round_snapshots(void);
/* Starts the unit's DURATION, which a setup that runs once does not use up. */
void round_start_clock(void);
bool round_time_is_up(void);
/* Keeps a hunt from going on for ever on tickets that a test has overwritten. */
void round_check_tickets(void);
bool round_can_replay(void);
/* Whether another attempt has been told that it will stand. */
bool round_has_rival(const Seat *seat);

/* The order for the attempt with this ticket, or for a replay, without its sinks. */
Order round_order(uint64_t ticket, bool is_last, const Seat *seat);
Order round_replay_order(void);
/* For a new image that comes to a unit which has its verdict. */
Order round_catch_up_order(const UnitRecord *unit);
void round_capture(Seat *seat);
/* The order for a suite that runs inside a whole-program attempt. */
Order round_inner_order(Seat *seat, bool machine_output);

#endif
