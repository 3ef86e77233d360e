/*
 * How the attempts of a unit get their clean start, and why. This is a pure function of what is known, and it
 * is asked again whenever more becomes known, as when a snapshot turns out to be of no use.
 */
#ifndef REPEAT_SUPERVISOR_SCHEDULE_ATTEMPT_PLAN_H
#define REPEAT_SUPERVISOR_SCHEDULE_ATTEMPT_PLAN_H

#include "preload/ipc/assignment.h"

#define NEVER_SELF_STARTS UINT64_MAX

typedef struct Situation {
    const Settings *settings;
    ProgramTraits traits;
    bool has_supervisor;
    bool can_restart;
    bool may_read_input;           /* that can be read only once */
    bool has_first_environment;    /* the program was started with the chaos of the unit's first attempt */
    const char *snapshot_obstacle; /* NULL until a snapshot has been refused, spoiled or lost */
    const char *in_place_obstacle; /* NULL until a copy has found that it cannot restore itself */
} Situation;

typedef struct AttemptPlan {
    CleanStart start;
    const char *reason;    /* a clause that can follow "because" */
    bool lacks_snapshot;   /* the settings ask for one, and `reason` says why it will not do */
    bool restarts_at_once; /* even the first attempt needs a new start */
    bool awaits_setups;    /* later attempts start after the kept setups, once those have succeeded */
    /* The first ticket after which attempts may follow each other with no word from the supervisor. */
    uint64_t first_self_start;
    /* What the settings ask for and cannot have; each may be NULL. */
    const char *chaos_warning;
    const char *setup_warning;
} AttemptPlan;

AttemptPlan plan_attempts(const Situation *situation);
/* The isolation that this kind of start amounts to. */
Isolation clean_start_isolation(CleanStart start);
/* Such as "attempts are restored in place". */
const char *clean_start_words(CleanStart start);

#endif
