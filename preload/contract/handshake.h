/* Variables through which our own processes talk to each other. They are not settings. */
#ifndef REPEAT_CONTRACT_HANDSHAKE_H
#define REPEAT_CONTRACT_HANDSHAKE_H

/*
 * Starts with "1" while a test runs: the processes that it starts are part of it, and the library leaves them
 * be. The address of the attempt's channel follows, for their sanitizers' reports.
 */
#define HANDSHAKE_INSIDE_TEST "LIBREPEAT_INSIDE_TEST"
/* Holds a process ID: that process is the command given to repeat-run, so process scope applies to it. */
#define HANDSHAKE_COMMAND_PID "LIBREPEAT_COMMAND_PID"
/* The command's path, when repeat-run stands in for one that cannot load the library. */
#define HANDSHAKE_COMMAND_PATH "LIBREPEAT_COMMAND_PATH"
/* A folder of repeat-run's own. Each hooked program leaves its events there, besides REPEAT_REPORT_DIR. */
#define HANDSHAKE_LAUNCHER_DIR "LIBREPEAT_LAUNCHER_DIR"
/* Present when repeat-run writes reports from those events, so they need each failed test's output. */
#define HANDSHAKE_LAUNCHER_WANTS_OUTPUT "LIBREPEAT_LAUNCHER_WANTS_OUTPUT"
/* Present in the runs that diagnose and sweep make, whose own lines nobody reads. */
#define HANDSHAKE_NO_RECORD "LIBREPEAT_NO_RECORD"
/* NUMBER:NAME. This process is one of the whole runs that end a hunt, and its attempts have that number. */
#define HANDSHAKE_WHOLE_RUN "LIBREPEAT_WHOLE_RUN"
/* Present when a hunt is to make none, because only what its attempts do is being measured. */
#define HANDSHAKE_NO_WHOLE_RUNS "LIBREPEAT_NO_WHOLE_RUNS"
/* The new start goes through valgrind's launcher, which must leave the other handshakes to the program. */
#define HANDSHAKE_VALGRIND "LIBREPEAT_VALGRIND"
/* In a printed command: the seeds that the program drew outside its tests in the run to repeat. */
#define HANDSHAKE_SEEDS "LIBREPEAT_SEEDS"
/* The path of the journal in which a program and all that it starts record their changes to files. */
#define HANDSHAKE_FILES "LIBREPEAT_FILES"
/* Tells a new start of the program which supervised run it belongs to. */
#define HANDSHAKE_RESTART "LIBREPEAT_IMAGE"

#endif
