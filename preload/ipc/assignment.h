/* What the supervisor tells a process of the program to do. */
#ifndef REPEAT_IPC_ASSIGNMENT_H
#define REPEAT_IPC_ASSIGNMENT_H

#include "preload/base/files.h"
#include "preload/ipc/message.h"

enum { STREAM_COUNT = 2 };

/* Bit 0 stands for stdout, and bit 1 for stderr. */
typedef uint8_t StreamSet;
enum { BOTH_STREAMS = 3 };

typedef enum Action {
    ACTION_GO_ON,
    ACTION_ATTEMPT,
    ACTION_WAIT,         /* other processes make the early attempts; ask again for the last */
    ACTION_REPLAY,       /* run nothing, and show the recorded results */
    ACTION_FAST_FORWARD, /* run a unit that already has its verdict, and show the recorded results */
} Action;

/* Where stdout or stderr goes: a descriptor of the supervisor's. */
typedef struct Sink {
    bool captured;
    int descriptor;
    FileIdentity identity;
} Sink;

/* Hands out the attempts of a hunt to snapshots, which then need no word from the supervisor. */
typedef struct Tickets {
    _Atomic uint64_t next;
    _Atomic uint64_t limit;
    _Atomic Nanoseconds deadline; /* 0: none */
} Tickets;

/* What will become of an attempt, from the most likely to be accepted to the least. */
typedef enum AttemptKind {
    ATTEMPT_FINAL,         /* the program goes on from it */
    ATTEMPT_TENTATIVE,     /* the program may go on from it */
    ATTEMPT_COUNTED,       /* it is discarded, unless its failure ends a hunt */
    ATTEMPT_SELF_STARTING, /* likewise, and if it is clean the next may start unasked */
} AttemptKind;

/* How the next attempt gets its clean start. The last two serve only self-starting attempts that are clean.
 */
typedef enum CleanStart {
    CLEAN_START_NONE,
    CLEAN_START_NEW_START,
    CLEAN_START_NEW_COPY,    /* of the snapshot */
    CLEAN_START_SHARED_COPY, /* one copy makes many, as no test runs in its own process */
    CLEAN_START_IN_PLACE,    /* one copy makes many, and restores its own memory between them */
} CleanStart;

typedef struct Assignment {
    Action action;
    AttemptKind kind;
    CleanStart start;
    uint32_t first_snapshot;
    uint32_t snapshots; /* to take first, for the channels that snapshot_channel() gives */
    uint32_t job;       /* from 1; 0 when attempts do not run in parallel */
    uint32_t chaos;
    uint64_t attempt;
    uint64_t shard;
    uint64_t shard_count;
    uint64_t seed;
    Nanoseconds delay;
    Sink sinks[STREAM_COUNT];
    StreamSet may_capture; /* some attempt of this unit may have sinks for these */
    bool resolves_results; /* an earlier failure may have to be shown */
    bool syncs_tests;      /* output is being attributed to tests */
    bool mutes_reports;    /* another process writes the framework's report files */
    bool awaits_setups;    /* attempts are to start after the kept setups */
    bool runs_nothing;
    bool is_resumed;          /* the attempt has been suspended, and starts again without a muted test */
    bool had_outside_failure; /* in a fast-forward: the accepted attempt failed outside its tests */
    bool ignores_obstacles;   /* a replay that nothing but a spoiled snapshot can make */
    bool inside_process_unit;
    bool rolls_back_files;
    bool is_sandboxed;
    bool parallel;
    bool serial;
    bool shuffle;
} Assignment;

/* Asks a snapshot to signal its attempt. The value is the attempt's process ID times NSIG, plus the signal.
 */
#define SIGNAL_FOR_ATTEMPT (SIGRTMAX - 1)

/* The channel of a unit's snapshot number `index`, given the channel of the program. */
static inline uint32_t snapshot_channel(uint32_t program_channel, uint32_t index)
{
    return index < program_channel ? index : index + 1;
}

#endif
