/* Runs the program once, cut off from the terminal, and sees to it that it ends. */
#ifndef REPEAT_DIAGNOSE_SUBPROCESS_H
#define REPEAT_DIAGNOSE_SUBPROCESS_H

#include "inspect/diagnose/conditions.h"
#include "preload/linux/namespaces.h"

enum { CONDITIONS_NOT_POSSIBLE = -1 };

typedef struct Subprocess {
    char *const *command;
    char *const *environment;
    const Conditions *conditions;
    const NamespaceOptions *sandbox; /* NULL for none */
    const char *output;              /* a new file for stdout and stderr */
    const char *events; /* a folder: the program is ended once nothing has been added there for `patience` */
    Nanoseconds patience;
} Subprocess;

typedef struct Termination {
    int start_error;  /* CONDITIONS_NOT_POSSIBLE or an errno value, when the program never started */
    int interruption; /* the signal that told us to stop */
    bool was_stuck;
    int wait_status;
} Termination;

/* From here on, a signal to stop is noticed only by subprocess_run(). */
void subprocess_hold_signals(void);
Termination subprocess_run(const Subprocess *subprocess);
/* Ends this process by a signal that was held. */
_Noreturn void subprocess_obey(int interruption);

#endif
