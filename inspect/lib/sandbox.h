/*
 * Keeps the runs that diagnose and sweep make from changing anything. A test that runs without the ones
 * before it, or in another order, may delete whatever its user can.
 */
#ifndef REPEAT_LIB_SANDBOX_H
#define REPEAT_LIB_SANDBOX_H

#include "inspect/lib/workspace.h"

/* In a RunFolder. At SANDBOX_COPY, the path of the real working folder follows it. */
#define SANDBOX_COPY_ROOT "copy"

/* From the weakest to the strongest. Only runs at SANDBOX_FULL cannot disturb each other. */
typedef enum SandboxLevel {
    SANDBOX_NONE,      /* nothing is safe, so a run is made only if the user asks for that */
    SANDBOX_READ_ONLY, /* where namespaces are not allowed: changes outside the run's folder are denied */
    SANDBOX_COPY,      /* the same, but it works in a copy of its working folder, made in the run's */
    SANDBOX_FILES, /* changes to files are thrown away; own IPC and processes; takes time to be lifelike */
    SANDBOX_FULL,  /* also a network of its own, so servers that were there before are out of reach */
} SandboxLevel;

typedef struct Sandbox {
    SandboxLevel level;
    /* What is in it at the start stays real, except for `scratch`. May be NULL. */
    const RunFolder *files;
    Words shared; /* further paths that stay real */
    Words hidden; /* paths to remove first; it takes SANDBOX_COPY or more */
    Words made;   /* folders to create first; it takes SANDBOX_FILES or more */
} Sandbox;

static inline bool sandbox_denies_changes(SandboxLevel level)
{
    return level == SANDBOX_READ_ONLY || level == SANDBOX_COPY;
}

/* The one to begin with: the strongest that this system allows, but never the costly SANDBOX_COPY. The first
 * call tries them out, and must precede sandbox_enter(). */
SandboxLevel sandbox_best_level(void);
/* Why that is less than SANDBOX_FULL, and the fix. */
const char *sandbox_obstacle(void);
/* For a program that fails at `level` but not outside: the next to try, or SANDBOX_NONE. */
SandboxLevel sandbox_next_level(SandboxLevel level);

/*
 * For a process that is about to execute `invocation`, and is in its folder. This returns in a descendant,
 * which leads a session. The caller stays behind, passes signals on, and ends as that descendant does.
 * Nothing that was started inside outlives it. False, with the cause in `error`, when the process must exit
 * instead.
 */
bool sandbox_enter(const Sandbox *sandbox, const Invocation *invocation, Text *error);

/* Has a printed command, with the wrappers that it has so far, run in such a sandbox. */
void sandbox_wrap_command(Arena *arena, CommandPrefix *prefix, const Sandbox *sandbox);

#endif
