/* Starts the processes of repeat-run, diagnose and sweep, waits for them, and passes our signals on. */
#ifndef REPEAT_LIB_CHILD_H
#define REPEAT_LIB_CHILD_H

#include "inspect/lib/sandbox.h"
#include "preload/base/clock.h"
#include "preload/contract/invocation.h"

#include <sys/resource.h>
#include <sys/types.h>

typedef enum ChildMode {
    /* As though it had been started in our place: it has our terminal, and gets every signal that we get. */
    CHILDREN_IN_FOREGROUND,
    /*
     * In a session of its own, with no input and no core files. When we are interrupted or its time is up,
     * its process group gets SIGTERM and later SIGKILL. Nothing of that group outlives it.
     */
    CHILDREN_DETACHED,
} ChildMode;

enum { CHILD_NOT_PREPARED = -1 };

typedef struct ChildEnd {
    pid_t process;
    int start_error; /* an errno value or CHILD_NOT_PREPARED when the program never started, else 0 */
    int wait_status;
    int interruption; /* the signal that told us to stop meanwhile, or 0 */
    bool was_stopped; /* by us: it was detached, and we were interrupted or its time was up */
    struct rusage usage;
} ChildEnd;

/* Only `invocation` is needed. The child is killed if this process ends first. */
typedef struct Child {
    Invocation invocation;
    const char *executable; /* when it is not the command's first word */
    /* Runs in the new process, just before exec. In the foreground it shares our memory, and may not
     * allocate. */
    bool (*prepare)(const struct Child *child);
    const void *context;

    /* For a detached child: */
    const Sandbox *sandbox; /* may be NULL; if it cannot be entered, `errors` says why */
    const char *output;     /* the file for stdout */
    const char *errors;     /* the one for stderr, which may be the same */
    Nanoseconds deadline;   /* 0 for none */
    const char *watched;    /* a folder: at the deadline, growth of its files earns another `patience` */
    Nanoseconds patience;
    Nanoseconds grace; /* between SIGTERM and SIGKILL */

    ChildEnd end;
    bool is_running;
    int start_errors; /* a pipe */
    off_t watched_size;
} Child;

/* Call before any child. It blocks the signals that children_wait() acts on, until they are released. */
void children_hold_signals(ChildMode chosen);
void children_release_signals(void);

void child_start(Child *child);
/*
 * Waits for any of several started children, and gives one that has ended. After `longest`, if that is not 0,
 * it gives NULL. All children that are running must be listed, since a signal reaches only those.
 */
Child *children_wait(Child *const *children, size_t count, Nanoseconds longest);
/* Starts one child and waits for it. */
ChildEnd child_run(Child *child);

/* For a `prepare` that starts further processes. Returns only on failure. */
void child_execute(const Child *child);

/* Ends this process with the same status, or by the same signal. */
_Noreturn void exit_with_wait_status(int wait_status);

#endif
