/* Variables through which `diagnose` narrows a chaos mode to one choice, or watches a run. They are not
 * settings. */
#ifndef REPEAT_CONTRACT_CHAOS_VARIABLES_H
#define REPEAT_CONTRACT_CHAOS_VARIABLES_H

/* With `sched`: MODULE+0xOFFSET:WHEN:MILLISECONDS, the only place that pauses. Any other value: none does. */
#define VARIABLE_PAUSE_AT "LIBREPEAT_PAUSE_AT"
/* With `sched`: nothing pauses, and the clocks hide the time that a thread waited for a processor. */
#define VARIABLE_HIDE_DELAYS "LIBREPEAT_HIDE_DELAYS"
/*
 * With `clock`: BOUNDARY:LEAD:READING[:MISS]. The boundary is LEAD milliseconds away, and that reading of the
 * clock is the first after it. With MISS, the wait ends that many milliseconds after the boundary instead.
 */
#define VARIABLE_CLOCK_TURNS "LIBREPEAT_CLOCK_TURNS"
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

/* A file that gets a line of KIND, NUMBER and NAME, with tabs between them, for each call that is traced. */
#define VARIABLE_TRACE "LIBREPEAT_TRACE"
/* Pause at the first calls that change a file, read it back or take a port, so that two copies overlap. */
#define VARIABLE_LINGER "LIBREPEAT_LINGER"

typedef enum TraceKind {
    /* NUMBER is errno or 0, and NAME is an absolute path, `port N` or `IPC key 0xN`. */
    TRACE_READ = 'r',
    TRACE_WRITE = 'w',
    TRACE_APPEND = 'a',
    TRACE_CREATE = 'c', /* in a way that fails if it is there already */
    TRACE_REMOVE = 'd',
    /* NUMBER is 1 in a thread or process that the test started, and NAME is PATH+0xOFFSET:WHEN. */
    TRACE_PAUSE_POINT = 'p',
    /* NAME is the function that was given a seed for random numbers. */
    TRACE_SEED = 's',
    /* NAME is a variable that was read and is set. */
    TRACE_VARIABLE = 'v',
    /* With `clock`: the wall clock was read. */
    TRACE_CLOCK = 't',
} TraceKind;

/* WHEN: the offset is a return address for the first three, and a thread's function for the last. */
#define PAUSE_BEFORE "before"
#define PAUSE_AFTER "after"
#define PAUSE_IN_CHILD "child"
#define PAUSE_AT_START "start"

#endif
