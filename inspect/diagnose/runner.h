/* Runs the program under the library, each time as a new process with an empty TMPDIR, and reads the result.
 */
#ifndef REPEAT_DIAGNOSE_RUNNER_H
#define REPEAT_DIAGNOSE_RUNNER_H

#include "inspect/diagnose/observation.h"
#include "inspect/lib/sandbox.h"
#include "inspect/lib/traces.h"

/* Under valgrind, each process leaves a report among the events, whose name starts so. */
#define VALGRIND_REPORT "valgrind."

/* What the command line asks for. */
typedef struct Request {
    const char *test;
    char **command;
    uint64_t rounds;      /* most runs of one experiment, unless it shows promise */
    Nanoseconds duration; /* the same in time, for a stage */
    Nanoseconds limit;    /* for the whole diagnosis; 0 for none */
    Nanoseconds timeout;  /* 0 to choose one from the program's pace */
    uint64_t seed;
    Words kept_variables; /* that the printed command sets in any case */
    bool as_json;
    bool avoids_sandbox;
} Request;

typedef struct Runner {
    Request request;
    Arena arena;
    Workspace workspace;
    RunFolder files;
    Invocation invocation;     /* what all runs have in common */
    const char *target;        /* the test's full ID; NULL while the request's words are tried as a pattern */
    const char *prerequisites; /* patterns, each after a comma, for tests that run in any case; or NULL */
    const char *varying_seeds; /* the sites whose seeds `draws` replace, with commas between them */
    const char *activity;      /* for the live line */
    uint64_t random;
    uint64_t runs;
    SandboxLevel sandbox;
    int last_wait_status;
    bool last_was_stuck;
    bool decides_draws;         /* each run of an experiment gets `draws` */
    bool has_failed_after_test; /* alone, so that this is no other test's doing */
    bool shows_line;

    /* When a test counts as hung follows from these. */
    bool has_passed; /* alone */
    bool has_seen_hang;
    Nanoseconds pace;       /* the longest run alone that ended by itself; 0 until one has */
    Nanoseconds whole_pace; /* the same for the whole program */
    size_t early_timeouts;  /* before any run ended by itself */

    Nanoseconds began;
    Nanoseconds slice; /* the time for the present stage, after which it begins nothing new */
    Nanoseconds slice_ends;
    Nanoseconds cutoff;     /* when a run is ended unfinished, besides at the limit; 0 for never */
    bool keeps_limit;       /* false until the test has been found */
    bool has_left_out_runs; /* for lack of time */
    bool never_ended;       /* the limit came before a run could end or count as hung */
} Runner;

/*
 * These end the process when they cannot go on, or when it is told to stop. The outcome is NOT_RUN when the
 * system does not allow the conditions, or when the request's limit has passed. Of two runs, it is the worse
 * one.
 */
void runner_open(Runner *runner, const Request *request);
Observation runner_run(Runner *runner, const Conditions *conditions);
/* The same, with the lists of tests. */
Observation runner_run_and_list(Runner *runner, const Conditions *conditions);
/* The last run, for a target that has changed since. */
Observation runner_read_again(Runner *runner);
/* Of the last run; empty unless it was traced. */
Trace runner_read_trace(Runner *runner);
/* Removes the temporary folder. The arena is the caller's to release. */
void runner_close(Runner *runner);

Sandbox runner_sandbox(const Runner *runner, const Conditions *conditions, Arena *arena);
/* Whether a rules file can name so many tests. */
bool runner_can_select(const Runner *runner, TestList other_tests);
/* When a test or fixture counts as hung. */
Nanoseconds runner_timeout(const Runner *runner, const Conditions *conditions);
/* Until the request's limit; very long without one. */
Nanoseconds runner_time_left(const Runner *runner);
void runner_begin_slice(Runner *runner, Nanoseconds length);
/* The value of VARIABLE_DRAWS, or NULL. */
const char *runner_draws(const Runner *runner, const Conditions *conditions, Arena *arena);
/* How the last run ended, and the end of what it printed. */
void runner_add_last_output(const Runner *runner, Text *text);
_Noreturn void runner_give_up(Runner *runner, int status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
