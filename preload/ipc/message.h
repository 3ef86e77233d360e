/*
 * What the program and its supervisor say to each other.
 *
 * The program only reports what happened and follows assignments; every decision is the supervisor's, made in
 * memory that no test can reach. They talk through shared memory because tests close descriptors.
 */
#ifndef REPEAT_IPC_MESSAGE_H
#define REPEAT_IPC_MESSAGE_H

#include "preload/base/key.h"
#include "preload/events/event.h"

#include <sys/types.h>

/* Longer strings are cut short on the way. */
enum { LONGEST_MESSAGE = 8 * 1024, LONGEST_FILE = 4 * 1024 };

/* Beside each kind stands the member of Message that it fills in, if any. */
typedef enum MessageKind {
    /* The supervisor's answers. Each comes with an Assignment. */
    MESSAGE_GO_ON, /* also "no" */
    MESSAGE_YES,
    MESSAGE_PLACE,   /* place */
    MESSAGE_OUTCOME, /* outcome */
    MESSAGE_VERDICT, /* verdict */

    /* About the program as a whole. */
    MESSAGE_FUNCTION,        /* function */
    MESSAGE_LOCATE,          /* code; answered with its place */
    MESSAGE_WARN,            /* text; said once */
    MESSAGE_REFUSE,          /* text; the settings are bad, and the run ends */
    MESSAGE_NOTE,            /* note */
    MESSAGE_REPORT_FILE,     /* path; the framework is about to create it */
    MESSAGE_SEND_DESCRIPTOR, /* wanted_descriptor */
    MESSAGE_OFFER_PIPE,      /* offered_pipe; answered with yes if the supervisor will read it */
    MESSAGE_EXITING,         /* exit_status */

    /* Before a unit. */
    MESSAGE_MEMBER_TEST,    /* test; the next unit holds it */
    MESSAGE_MEMBER_FIXTURE, /* code; likewise */
    MESSAGE_NOT_RUN_YET,    /* test; the program has it, and it may never get its turn */
    MESSAGE_QUARANTINED,    /* test */
    MESSAGE_UNIT_BEGIN,     /* unit */
    MESSAGE_SETUPS_KEPT,    /* unit, of which only the traits count; attempts now start here */

    /* About the processes that make attempts. */
    MESSAGE_SNAPSHOT,    /* snapshot */
    MESSAGE_READY,       /* the program waits for an assignment */
    MESSAGE_SPOILED,     /* text; why the snapshot cannot give a clean start */
    MESSAGE_IN_PLACE,    /* text; why attempts are not restored in place, or NULL if they are */
    MESSAGE_COPY_FAILED, /* error */
    MESSAGE_COPY_ENDED,  /* copy */

    /* In an attempt. */
    MESSAGE_ATTEMPT_STARTED, /* attempt */
    MESSAGE_VARIED,          /* text; what chaos does in this attempt */
    MESSAGE_OWNER,           /* text; the suite or case whose fixtures run from now on */
    MESSAGE_ASK_MUTED,       /* test; answered with yes if this muted test is to run now */
    MESSAGE_TEST_STARTED,    /* step; also for a fixture of a suite or case */
    MESSAGE_RESOLVE,    /* step; answered with an outcome if the test must show that in place of its own */
    MESSAGE_TEST_ENDED, /* step */
    MESSAGE_FIXTURE_FAILED, /* step */
    MESSAGE_FINDING,        /* finding */
    MESSAGE_STEP_HANGS,     /* the framework is about to end the step for taking too long */
    MESSAGE_STEP_TIMED_OUT, /* answered with the outcome */
    MESSAGE_ASK_ACCEPTANCE, /* answered with yes if, with no more failures, the program goes on from here */
    MESSAGE_ATTEMPT_ENDED,  /* unit_key; answered with the verdict if that is accepted */
} MessageKind;

typedef struct VerdictMessage {
    bool is_red;
    uint64_t outside_failures; /* those of the accepted attempt that were in no test */
    TestOutcome cause;         /* the last such failure of any attempt */
    Key owner;                 /* of the ID of its case */
} VerdictMessage;

/* Where a function lies, so that the supervisor can look it up when it needs a name. */
typedef struct FunctionMessage {
    Key code;
    uint64_t offset;
    const char *module;
} FunctionMessage;

/* A warning for the end of the run. It replaces the one under the same key. */
typedef struct NoteMessage {
    Key key;
    int status;          /* unless 0, what the run ends with in place of 0 */
    const char *warning; /* NULL withdraws it */
} NoteMessage;

typedef struct TestMessage {
    Key key;
    Key code;
    const char *id;
    const char *reason;  /* for its quarantine */
    Nanoseconds timeout; /* of a muted one; 0 when it has none */
} TestMessage;

/* What only the program knows of a unit. */
typedef struct ProgramTraits {
    bool has_machine_output;
    bool has_threads;
    bool has_setups_to_keep;
    bool has_muted_tests; /* or, as a whole program, may have */
    bool forks_tests;     /* none of the user's code runs in the program's own process */
} ProgramTraits;

typedef struct UnitMessage {
    Key key;
    Key lead; /* the test whose settings it has, or 0 */
    Scope scope;
    ProgramTraits traits;
    const char *name;
} UnitMessage;

typedef struct SnapshotMessage {
    uint32_t channel;
    pid_t process;        /* 0 if none could be taken */
    bool has_lost_input;  /* so a new start would not help either */
    const char *obstacle; /* why none could */
} SnapshotMessage;

/* From a snapshot, when the copy that made an attempt has ended. */
typedef struct CopyMessage {
    uint64_t attempt;
    int wait_status;
    bool has_left_clean;
    bool has_left_processes;
} CopyMessage;

typedef struct StepMessage {
    Key test;    /* 0 for a fixture of a suite or case */
    Key fixture; /* that failed, or 0 */
    TestOutcome outcome;
    int32_t printed[2]; /* at a start: the bytes in the quiet sinks of stdout and stderr, or -1 */
    bool is_unreached;
    bool is_uncounted; /* by the framework */
    bool is_rerun;     /* in a new start, of a unit that has its verdict */
    bool fails_run;    /* a tool would fail the run for this, whatever main() returns */
} StepMessage;

/* A tool has reported a bug that no result shows. */
typedef struct FindingMessage {
    bool fails_run;
    const char *summary;
} FindingMessage;

typedef struct Message {
    MessageKind kind;
    bool awaits_answer;
    union {
        VerdictMessage verdict;
        Place place;
        TestOutcome outcome;
        FunctionMessage function;
        NoteMessage note;
        TestMessage test;
        UnitMessage unit;
        SnapshotMessage snapshot;
        CopyMessage copy;
        StepMessage step;
        FindingMessage finding;
        struct {
            uint64_t number;
            pid_t process;
        } attempt;
        struct {
            int descriptor;  /* the supervisor's */
            uint64_t socket; /* names where to send it */
        } wanted_descriptor;
        struct {
            int descriptor; /* the sender's */
            size_t stream;
        } offered_pipe;
        Key code;
        Key unit_key;
        int exit_status;
        int error;
        const char *text;
        const char *path;
    };
} Message;

#endif
