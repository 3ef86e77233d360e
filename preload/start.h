/* Decides whether this process is to be supervised, and sets the run up. */
#ifndef REPEAT_START_H
#define REPEAT_START_H

#include <stdbool.h>

typedef struct Launch {
    char **arguments;
    const char *library;
    const char *framework;        /* NULL when none was recognised */
    const char *hooked;           /* what was hooked and how, for VERBOSE */
    const char *obstacle;         /* why the framework could not be hooked */
    bool is_in_other_constructor; /* of another library, which may hold locks */
    /* Called before a whole-program unit, for runner_note_report_file(). True if stdout has a machine format.
     */
    bool (*foresee_reports)(void);
    /* Called when no other process will see the program end, for exit_watch_sudden(). */
    void (*follow_exits)(void);
} Launch;

/* Whether the environment alone makes this process ours. Calls no function: every process gets here. */
bool start_is_asked_for(char *const *environment);
/* Whether this process was started by a test. Calls no function either. */
bool start_is_inside_test(char *const *environment);
/* Returns in the process that goes on as the program. */
void start_run(const Launch *launch, bool before_main);

#endif
