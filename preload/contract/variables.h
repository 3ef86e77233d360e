/* The one list of the LIBREPEAT_* variables, through which our own processes talk to each other. They are not
 * settings. LIBREPEAT_DEBUG_PATH alone is for users. */
#ifndef REPEAT_CONTRACT_VARIABLES_H
#define REPEAT_CONTRACT_VARIABLES_H

#include "preload/base/key.h"

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Between the commands, the supervisor and the program. */

/*
 * Starts with "1" while a test runs: the processes that it starts are part of it, and the library leaves them
 * be. The address of the attempt's channel follows, for their sanitizers' reports.
 */
#define VARIABLE_INSIDE_TEST "LIBREPEAT_INSIDE_TEST"
/* Holds a process ID: that process is the command given to repeat-run, so process scope applies to it. */
#define VARIABLE_COMMAND_PID "LIBREPEAT_COMMAND_PID"
/* The command's path, when repeat-run stands in for one that cannot load the library. */
#define VARIABLE_COMMAND_PATH "LIBREPEAT_COMMAND_PATH"
/* A folder of repeat-run's own. Each hooked program leaves its events there, besides REPEAT_REPORT_DIR. */
#define VARIABLE_LAUNCHER_DIR "LIBREPEAT_LAUNCHER_DIR"
/* Present when repeat-run writes reports from those events, so they need each failed test's output. */
#define VARIABLE_LAUNCHER_WANTS_OUTPUT "LIBREPEAT_LAUNCHER_WANTS_OUTPUT"
/* Present in the runs that diagnose and sweep make, whose own lines nobody reads. */
#define VARIABLE_NO_RECORD "LIBREPEAT_NO_RECORD"
/* NUMBER:NAME. This process is one of the whole runs that end a hunt, and its attempts have that number. */
#define VARIABLE_WHOLE_RUN "LIBREPEAT_WHOLE_RUN"
/* Present when a hunt is to make none, because only what its attempts do is being measured. */
#define VARIABLE_NO_WHOLE_RUNS "LIBREPEAT_NO_WHOLE_RUNS"
/* The new start goes through valgrind's launcher, which must leave our other variables to the program. */
#define VARIABLE_VALGRIND "LIBREPEAT_VALGRIND"
/* In a printed command: the seeds that the program drew outside its tests in the run to repeat. */
#define VARIABLE_SEEDS "LIBREPEAT_SEEDS"
/* The path of the journal in which a program and all that it starts record their changes to files. */
#define VARIABLE_FILES "LIBREPEAT_FILES"
/* Tells a new start of the program which supervised run it belongs to. */
#define VARIABLE_RESTART "LIBREPEAT_IMAGE"
/* Set by repeat-run to a text that no other run has. Every event file of the run carries it as `run`. */
#define VARIABLE_RUN_ID "LIBREPEAT_RUN_ID"
/* Present when `repeat-inspect sweep` wants NOTE_INVOCATION. */
#define VARIABLE_WANTS_INVOCATIONS "LIBREPEAT_WANTS_INVOCATIONS"
/* Holds the ID of the process that will start gdb, a colon, and the path of the socket where it listens. */
#define VARIABLE_DEBUGGER "LIBREPEAT_DEBUGGER"
/* repeat-run sets this for `repeat-inspect report`, whose table then reads as our lines on stderr. */
#define VARIABLE_SUMMARY "LIBREPEAT_SUMMARY"

/* These mark the processes of a test which a driver, such as ctest, has started. */

/* TOKEN:DIGESTS, for every process of the test. There is a digest for each word in the test's arguments. */
#define VARIABLE_DRIVER_TEST "LIBREPEAT_DRIVER_TEST"
/* PID:TAP:NAME/COMMAND_LINE asks that process to attempt itself as a whole. TAP is 1 if it may print that. */
#define VARIABLE_WHOLE_TEST "LIBREPEAT_WHOLE_TEST"
/* Inside such an attempt: the folder that a hooked program creates, to say that it does its own attempts. */
#define VARIABLE_WRAPPER "LIBREPEAT_WRAPPER"
/* How the driver judges the test: a DriverTerms (drivers.h) as text. */
#define VARIABLE_DRIVER_TERMS "LIBREPEAT_DRIVER_TERMS"

/* A driver that uses posix_spawn() does not know its test's ID beforehand, and gives its own, negated. */
static inline bool mark_is_for_this_process(const char *mark)
{
    const long process = mark != NULL ? strtol(mark, NULL, 10) : 0;
    return process < 0 ? -process == getppid() : process == getpid();
}

/* How `diagnose` narrows a chaos mode to one choice, and how a mode reaches the programs that a test starts.
 */

/* With `sched`: the only pauses, as a list of PauseRule (pause_points.h) with commas. Any other value: none.
 */
#define VARIABLE_PAUSE_AT "LIBREPEAT_PAUSE_AT"
/* With `sched`: a LogDetail, and then the path of the PauseLog to write. */
#define VARIABLE_PAUSE_LOG "LIBREPEAT_PAUSE_LOG"
/* For a program that a test spawns: the milliseconds for which it stalls before main(). It empties the value.
 */
#define VARIABLE_LATE_START "LIBREPEAT_LATE_START"
/* With `sched`: nothing pauses, and the clocks hide the time that a thread waited for a processor. */
#define VARIABLE_HIDE_DELAYS "LIBREPEAT_HIDE_DELAYS"
/*
 * With `clock`: TURN:LEAD:READING[:MISS]. TURN is a boundary or one of the two words below. It is LEAD
 * milliseconds away, and that reading of the clock is the first after it. With MISS, the wait ends that many
 * milliseconds after it instead.
 */
#define VARIABLE_CLOCK_TURNS "LIBREPEAT_CLOCK_TURNS"
#define TURN_BEFORE_TICK "tick"       /* a second that the coarse clock does not show yet */
#define TURN_OF_MONOTONIC "monotonic" /* a second of that clock */
/* With `clock`: the clock is not moved, and readings are delayed by up to this many times 2 ms. */
#define VARIABLE_CLOCK_JITTER "LIBREPEAT_CLOCK_JITTER"
/* With `clock`: the second since 1970 that the clock shows at the start, or at the real nanosecond after a
 * colon. */
#define VARIABLE_CLOCK_AT "LIBREPEAT_CLOCK_AT"
/* With `env`: the name of an order for a folder's entries. Nothing else is varied. */
#define VARIABLE_FOLDER_ORDER "LIBREPEAT_FOLDER_ORDER"
/* With shuffling: the ID of a test that moves to the end of its unit. The others keep their order. */
#define VARIABLE_RUNS_LAST "LIBREPEAT_RUNS_LAST"
/* With `stack`: it is filled with zeros. */
#define VARIABLE_STACK_ZEROS "LIBREPEAT_STACK_ZEROS"
/* Only the first attempt is disturbed, to learn whether a retry recovers from it. */
#define VARIABLE_FIRST_ATTEMPT_ONLY "LIBREPEAT_FIRST_ATTEMPT_ONLY"
/* Holds SHIFT:SINCE, in nanoseconds, for the programs that a test executes. */
#define VARIABLE_CLOCK_SHIFT "LIBREPEAT_CLOCK_SHIFT"
/* NAME:SEED, for the programs that a test executes. */
#define VARIABLE_ORDER_OF_PARENT "LIBREPEAT_ORDER_OF_PARENT"

/*
 * SEED[:SITE,...] decides the random numbers that a program gets from the system. The seeds that it gives to
 * generators at those sites are replaced too, since they come from the clock or the like, and so is a reading
 * of a clock at such a site.
 */
#define VARIABLE_DRAWS "LIBREPEAT_DRAWS"
/* With this added to SEED, each attempt draws what the next one would have. */
#define DRAWS_OF_NEXT_ATTEMPT (UINT64_C(1) << 33)
/* With that: SITE:NUMBER. That site alone gets other values, which the number picks. */
#define VARIABLE_OTHER_DRAWS "LIBREPEAT_OTHER_DRAWS"
/* For `diagnose`: a JSON file with the `settings` of a run in which the test failed, and the tests `before`
 * it there. `passedAfter` may list those before it in a run that passed. */
#define VARIABLE_SEEN "LIBREPEAT_SEEN"

/* A file that gets a line of KIND, NUMBER and NAME, with tabs between them, for each call that is traced. */
#define VARIABLE_TRACE "LIBREPEAT_TRACE"
/* Pause at the first calls that change a file, read it back or take a port, so that two copies overlap. */
#define VARIABLE_LINGER "LIBREPEAT_LINGER"
/*
 * With a trace, which then also covers scripts and mere looks at files: 0, or USE:MILLISECONDS:RESOURCE.
 * After that use of the resource, the program makes the folder HOLD_SIGN, and waits that long or until it is
 * gone.
 */
#define VARIABLE_HOLD "LIBREPEAT_HOLD"
#define HOLD_SIGN "/tmp/librepeat-held"

typedef enum TraceKind {
    /* NUMBER is errno or 0, and NAME is an absolute path, `port N` or `IPC key 0xN`. */
    TRACE_READ = 'r',
    TRACE_WRITE = 'w',
    TRACE_APPEND = 'a',
    TRACE_CREATE = 'c', /* in a way that fails if it is there already */
    TRACE_REMOVE = 'd',
    /* NAME is a variable that was read and is set. */
    TRACE_VARIABLE = 'v',
    /* NAME is the test that the next lines belong to, or empty for a fixture of many tests. */
    TRACE_TEST = 'T',

    /* NAME is the first function of its kind that a test called. */
    TRACE_THREAD = 'h',
    TRACE_CHILD = 'k',
    TRACE_SLEEP = 'z', /* or another wait with a time limit, or a timer */
    TRACE_CLOCK = 't', /* the wall clock */
    TRACE_TIMER = 'm', /* any other clock */
    TRACE_PROCESS_ID = 'i',
    TRACE_OUTSIDE = 'o', /* a socket or a name server */

    /*
     * A value follows NAME, and then perhaps a stack, as chaos/call_stack.h writes it.
     * For the first four, NUMBER is the site, NAME is the function, and only the site's first line has a
     * stack.
     */
    TRACE_DRAW = 'N',      /* random numbers that differ from run to run */
    TRACE_GENERATED = 'G', /* those that follow from a seed that the program gives */
    TRACE_SEED = 'S',
    TRACE_FRAMEWORK_SEED = 'F', /* drawn whether or not a test uses it */
    /* With `clock`: NUMBER counts the readings of the attempt or is 0, and the value is its age in
       milliseconds. */
    TRACE_WALL_READING = 'W',
    TRACE_MONOTONIC_READING = 'M',

    /* With VARIABLE_CLOCK_TURNS: the reading that was to wait came too late, or woke too late. */
    TRACE_MISSED_TURN = 'x',
} TraceKind;

/* A positive number for a stack in a trace, which is the same in every run. */
static inline int site_of_stack(const char *stack)
{
    return (int)(key_of(stack) % INT_MAX) + 1;
}

/* Looks variables up in an array like `environ`, since the program may have a getenv of its own. */

/* NULL when unset. `environment` may be NULL, as it is after clearenv. */
static inline const char *environment_value(char *const *environment, const char *name)
{
    const size_t length = strlen(name);
    for (; environment != NULL && *environment != NULL; environment++) {
        if (strncmp(*environment, name, length) == 0 && (*environment)[length] == '=')
            return *environment + length + 1;
    }
    return NULL;
}

/* Whether two entries of the form NAME=VALUE set the same variable. */
static inline bool entries_have_same_name(const char *entry, const char *other)
{
    return strncmp(entry, other, strcspn(other, "=") + 1) == 0;
}

#endif
