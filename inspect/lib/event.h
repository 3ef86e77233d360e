/*
 * One line of an event file, as docs/reference.md describes it. A string is valid UTF-8 without a NUL. It is
 * "" when the line has none, unless its comment says NULL.
 */
#ifndef REPEAT_LIB_EVENT_H
#define REPEAT_LIB_EVENT_H

#include "preload/base/vector.h"
#include "preload/contract/decision.h"
#include "preload/contract/invocation.h"
#include "preload/contract/settings/setting_table.h"

typedef enum EventKind {
    EVENT_RUN_STARTED,
    EVENT_TEST_STARTED,
    EVENT_ISSUE_RECORDED,
    EVENT_TEST_ENDED,
    EVENT_STILL_RUNNING,
    EVENT_TEST_NOT_RUN,
    EVENT_TEST_QUARANTINED,
    EVENT_TEST_MUTED,
    EVENT_ATTEMPT_VARIED,
    EVENT_FILES_LEFT,
    EVENT_ATTEMPTS_FOLDED,
    EVENT_ATTEMPT_SKIPPED,
    EVENT_VERDICT,
    EVENT_WHOLE_RUNS,
    EVENT_WARNING,
    EVENT_OUTPUT_REJECTED,
    EVENT_RUN_ENDED,
    EVENT_COMMAND_STARTED,
    EVENT_COMMAND_ENDED,
    EVENT_PROGRAM_NOT_COVERED,
    EVENT_KIND_COUNT,
} EventKind;

/* The results of the events, and the two ways to have none. */
typedef enum AttemptResult {
    ATTEMPT_NOT_RUN,
    ATTEMPT_SKIPPED,
    ATTEMPT_PASSED,
    ATTEMPT_UNFINISHED,
    ATTEMPT_FAILURE,
    ATTEMPT_ERROR, /* also for a result that we do not know, which is never a pass */
    ATTEMPT_CRASH,
    ATTEMPT_TIMEOUT,
    ATTEMPT_SANITIZER,
    ATTEMPT_RESULT_COUNT,
} AttemptResult;

static inline bool attempt_failed(AttemptResult result)
{
    return result >= ATTEMPT_FAILURE;
}

const char *attempt_result_name(AttemptResult result);

#define UNKNOWN_STATUS UINT64_MAX

typedef Vector(const char *) Strings;

/* A place in the source, or a frame of a backtrace. */
typedef struct EventPlace {
    const char *function;
    const char *file;
    uint64_t line;
    uint64_t thread;
    const char *module;
} EventPlace;

typedef Vector(EventPlace) EventPlaces;

/* runStarted and commandStarted. */
typedef struct StartEvent {
    const char *program;
    const char *name;
    const char *folder; /* where the program started; "" in files up to release 1.1.0 */
    const char *framework;
    const char *host;
    const char *run;
    const char *revision;
    const char *settings[SETTING_COUNT]; /* NULL for those that were not given */
    Strings arguments;
    bool has_plain_arguments; /* up to release 1.1.0; later ones are placeholders */
    Digest argument_digest;   /* "" without arguments */
    uint64_t shard;
    uint64_t shard_count; /* 0 when not sharded */
} StartEvent;

/* What the program needs when it is started by hand. */
typedef struct EventSurroundings {
    bool is_given;
    const char *directory;
    Strings variables; /* names, or up to release 1.1.0 NAME=VALUE */
    const char *preloads;
    const char *record;
} EventSurroundings;

/* testStarted, issueRecorded, testEnded and stillRunning. */
typedef struct TestEvent {
    const char *id; /* NULL for what happens outside the tests */
    const char *fixture;
    AttemptResult result;
    const char *message;
    const char *file;
    uint64_t line;
    const char *output;
    EventPlaces backtrace;
    double duration;    /* negative when unknown */
    const char *driver; /* whose time limit is near */
    double limit;
    bool is_counted;
    bool is_reached;
} TestEvent;

/* testNotRun, testQuarantined, testMuted and programNotCovered. */
typedef struct LeftOutEvent {
    const char *name; /* of the test or the program */
    const char *reason;
    const char *run;
} LeftOutEvent;

/* attemptVaried and filesLeft. */
typedef struct AttemptNoteEvent {
    const char *varied;
    Strings paths;
    const char *kept_in;
} AttemptNoteEvent;

typedef struct FoldedTest {
    const char *id;
    uint64_t passed;
    uint64_t skipped;
} FoldedTest;

typedef Vector(FoldedTest) FoldedTests;

/* attemptSkipped. */
typedef struct SkippedAttemptsEvent {
    uint64_t count;
    Strings tests;
    EventPlaces fixtures;
} SkippedAttemptsEvent;

typedef struct VerdictEvent {
    Verdict verdict; /* VERDICT_FAILED also for one that we do not know */
    uint64_t attempts;
    bool is_red;
    bool is_hunt;
    bool is_repeatable;
    Strings failed_tests;
    const char *scope;
    const char *reason;
    const char *seed;
} VerdictEvent;

typedef struct WholeRunsEvent {
    uint64_t count;
    bool has_failed; /* the last of them */
} WholeRunsEvent;

typedef struct WarningEvent {
    const char *message;
    bool is_general;
} WarningEvent;

typedef struct RejectionEvent {
    const char *message;
    const char *output;
} RejectionEvent;

/* runEnded and commandEnded. */
typedef struct EndEvent {
    uint64_t status;
    uint64_t signal;
    bool was_interrupted; /* by a signal from outside */
    bool is_expected;     /* so are the failures of the run */
    bool ran_nothing;     /* the command succeeded, and the status is repeat-run's own */
} EndEvent;

typedef struct Event {
    EventKind kind;
    double time;      /* seconds since 1970; 0 when unknown */
    const char *unit; /* of the kinds that have one */
    uint64_t iteration;
    EventSurroundings surroundings;
    union {
        StartEvent start;
        TestEvent test;
        LeftOutEvent left_out;
        AttemptNoteEvent note;
        FoldedTests folded;
        SkippedAttemptsEvent skipped;
        VerdictEvent verdict;
        WholeRunsEvent whole_runs;
        WarningEvent warning;
        RejectionEvent rejection;
        EndEvent end;
    };
} Event;

/* Where an issue stopped: its innermost frame with a source file, or else its own place. */
EventPlace issue_place(const TestEvent *issue);

#endif
