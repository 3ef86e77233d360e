/*
 * What the program and its supervisor say to each other.
 *
 * The program only reports what happened and follows assignments; every decision is the supervisor's, made in
 * memory that no test can reach. They talk through shared memory because tests close descriptors.
 */
#ifndef REPEAT_IPC_PROTOCOL_H
#define REPEAT_IPC_PROTOCOL_H

#include "preload/base/files.h"
#include "preload/base/key.h"
#include "preload/events/event.h"

enum { LONGEST_MESSAGE = 8 * 1024, LONGEST_FILE = 4 * 1024, STREAM_COUNT = 2 };

typedef enum MessageKind {
    MESSAGE_CODE,   /* `code` lies at offset `number` of the module in `file` */
    MESSAGE_LOCATE, /* answered with the name and place of `code` */
    MESSAGE_WARN,   /* said once */
    MESSAGE_REFUSE, /* bad settings: the run ends */
    MESSAGE_NOTE, /* a warning for the end of the run, replacing the one under `subject`; none withdraws it */
    MESSAGE_REPORT_FILE, /* the framework is about to create `file` */
    MESSAGE_MEMBER_TEST, /* the next unit holds test `subject`, whose ID is the text */
    MESSAGE_MEMBER_FIXTURE,
    MESSAGE_LEFT_OUT,   /* the test whose ID is the text does not run, for LeftOut `number` */
    MESSAGE_UNIT_BEGIN, /* unit `subject` in Scope `number`, with the settings of test `code` */
    MESSAGE_CHECKPOINT, /* the setups that run once are done */
    MESSAGE_SNAPSHOT,   /* the snapshot for channel `number` is process `line`; or 0, and the text says why */
    MESSAGE_SEND_DESCRIPTOR, /* the supervisor's descriptor `line`, to the socket named by `number` */
    MESSAGE_OFFER_PIPE,      /* the sender's descriptor `line` is to be read as stream `number` */
    MESSAGE_READY,           /* waits for an assignment */
    MESSAGE_SPOILED,         /* the snapshot cannot give a clean start, and the text says why */
    MESSAGE_ATTEMPT_STARTED, /* attempt `number` runs in process `line` */
    MESSAGE_VARIED,          /* the text says what chaos does in this attempt */
    MESSAGE_WAY_BACK,        /* the text says why attempts are not restored in place; none if they are */
    MESSAGE_TEST_STARTED,
    MESSAGE_RESOLVE,        /* must test `subject` be shown with another result than the one it had? */
    MESSAGE_TEST_ENDED,     /* `code` is the test fixture that failed, if one did */
    MESSAGE_FIXTURE_FAILED, /* fixture `code` of the suite or case that MESSAGE_OWNER named */
    MESSAGE_OWNER,
    MESSAGE_FINDING,    /* a tool has reported a bug that no result shows; the text says which */
    MESSAGE_STEP_HANGS, /* the framework is about to end the step for taking too long */
    MESSAGE_STEP_TIMED_OUT,
    MESSAGE_ASK_ACCEPTANCE, /* if nothing more fails, does the program go on from this attempt? */
    MESSAGE_ATTEMPT_ENDED,
    MESSAGE_EXITING,       /* exit() was called with `line` */
    MESSAGE_PROCESS_ENDED, /* attempt `number` ended with wait status `line`; FLAG_YES if it left clean */
    MESSAGE_ANSWER,
} MessageKind;

enum {
    FLAG_WAITS = 1 << 0, /* the sender waits for an answer */
    FLAG_MACHINE_OUTPUT = 1 << 1,
    FLAG_STAGED = 1 << 2,
    FLAG_THREADS = 1 << 3,
    FLAG_UNREACHED = 1 << 4,
    FLAG_UNCOUNTED = 1 << 5,
    FLAG_LEFT_PROCESSES = 1 << 6,
    FLAG_COPY_FAILED = 1 << 7,
    FLAG_YES = 1 << 8,
    FLAG_RED = 1 << 9, /* from the program: a tool would fail the run for this, whatever main() returns */
    FLAG_NO_RESTART = 1 << 10, /* a new start would not help either */
};

typedef enum LeftOut { LEFT_OUT_SO_FAR, LEFT_OUT_BY_QUARANTINE } LeftOut;

typedef struct Message {
    uint16_t kind;
    uint16_t flags;
    uint16_t result;
    uint16_t unused;
    int64_t line;
    Key subject;
    Key code;
    uint64_t number;
    Nanoseconds duration;
    const char *text;
    const char *file;
} Message;

static inline TestOutcome message_outcome(const Message *message)
{
    return (TestOutcome){(Result)message->result, (int)message->line, message->file, message->text,
                         message->duration};
}

static inline Message outcome_message(MessageKind kind, const TestOutcome *outcome)
{
    return (Message){.kind = (uint16_t)kind,
                     .result = (uint16_t)outcome->result,
                     .line = outcome->line,
                     .duration = outcome->duration,
                     .text = outcome->message,
                     .file = outcome->file};
}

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
    bool foreign; /* the program had redirected this stream itself */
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

typedef struct Assignment {
    Action action;
    AttemptKind kind;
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
    bool may_capture;      /* some attempt of this unit may have sinks */
    bool resolves_results; /* an earlier failure may have to be shown */
    bool syncs_tests;      /* output is being attributed to tests */
    bool mutes_reports;    /* another process writes the framework's report files */
    bool awaits_checkpoint;
    bool runs_nothing;
    bool had_loose_failure; /* in a fast-forward: the accepted attempt failed outside its tests */
    bool ignores_obstacles; /* a replay that nothing but a spoiled snapshot can make */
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

/* Attempt 1 under this seed makes the choices of attempt `attempt` under `seed`. */
static inline uint64_t attempt_seed(uint64_t seed, uint64_t attempt)
{
    return seed + (attempt - 1) * UINT64_C(0xD1B54A32D192ED03);
}

#endif
