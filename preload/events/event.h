/* What the engine has to tell. The event file and the lines on stderr are both made from these. */
#ifndef REPEAT_EVENTS_EVENT_H
#define REPEAT_EVENTS_EVENT_H

#include "preload/contract/decision.h"
#include "preload/contract/invocation.h"
#include "preload/contract/settings/config.h"

/* A function in the program's source. `file` is "" and `line` 0 without DWARF. */
typedef struct Place {
    const char *name;
    const char *file;
    int line;
} Place;

/* How a test or a fixture ended. NULL strings stand for unknown. */
typedef struct TestOutcome {
    Result result;
    int line;
    const char *file;
    const char *message;
    Nanoseconds duration;
} TestOutcome;

/* One call on a stack. NULL strings and line 0 stand for unknown. */
typedef struct StackFrame {
    const char *function;
    const char *file;
    int line;
    unsigned thread;    /* from 1; thread 1 is the one that crashed, or that runs the hung test */
    const char *module; /* the program or library */
} StackFrame;

typedef struct RunEvent {
    const char *path;
    const char *name;
    char *const *arguments;
    const char *framework;
    const Config *config;
    const Settings *settings;
} RunEvent;

/* A test starting or ending, or a fixture failing, in one attempt. */
typedef struct TestEvent {
    const char *unit;
    const char *test;     /* NULL for a suite or case fixture */
    const Place *fixture; /* NULL unless a fixture failed */
    uint64_t attempt;
    uint64_t most_attempts; /* 0 when only time limits them */
    TestOutcome outcome;
    bool uncounted;
    bool unreached;
    bool is_muted;
    const Text *output;
    uint64_t output_dropped;
    const StackFrame *frames; /* thread by thread, the innermost call first */
    size_t frame_count;
} TestEvent;

/* What a failed attempt changed in the file system. */
typedef struct Leftovers {
    const char *const *paths;
    size_t count;
    const char *kept_in; /* the folder with copies, or NULL */
} Leftovers;

typedef struct TestCount {
    const char *id;
    uint64_t passed;
    uint64_t skipped;
    bool failed;
} TestCount;

/* A unit as a whole: its verdict, the attempts that it skipped or folded, or how far it has come. */
typedef struct UnitEvent {
    const char *name;
    const Settings *settings;
    Tally tally;
    Verdict verdict;
    bool is_left_out; /* by MATCH or EXCLUDE */
    uint64_t seed;
    Nanoseconds elapsed;
    const TestCount *tests;
    size_t test_count;
    const Place *fixtures;
    size_t fixture_count;
} UnitEvent;

/* The runs from start to exit that a hunt has made of a program. */
typedef struct WholeRunsEvent {
    const char *program;
    uint64_t count;
    int wait_status; /* of the last, which is the only one that can have failed */
    Nanoseconds elapsed;
    const char *obstacle; /* why there are none, or fewer than were wanted; or NULL */
} WholeRunsEvent;

/* A test, fixture or program that was flaky or failed. */
typedef struct SummaryLine {
    const char *name;
    NextSubject subject;
    const char *reason;
    uint64_t failures;
    uint64_t attempts;
    bool failed;
    bool fails_as_flaky;
} SummaryLine;

const char *scope_word(Scope scope);

#endif
