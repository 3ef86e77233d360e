/* Which system calls an attempt may make and still be restored in place, and what they leave to undo. */
#ifndef REPEAT_ROLLBACK_IN_PLACE_CALL_RULES_H
#define REPEAT_ROLLBACK_IN_PLACE_CALL_RULES_H

#include "preload/rollback/in_place/new_memory.h"

#include <signal.h>

enum { MOST_NEW_DESCRIPTORS = 64, SIGNAL_COUNT = 64, HAS_RESTORER = 0x04000000 };

/* As the kernel lays it out. */
typedef struct SignalAction {
    uintptr_t handler;
    unsigned long flags;
    void (*restorer)(void);
    uint64_t mask;
} SignalAction;

typedef struct Changes {
    uint64_t streams;         /* a bit for stdout and for stderr, if writing to it changes nothing of ours */
    uint64_t new_descriptors; /* a bit for each */
    uint64_t old_files;       /* those from before the attempt that can be rewound, while they are open */
    uint64_t used_files;      /* those of them that must be */
    uint64_t closed_files;
    int kept_aside[MOST_NEW_DESCRIPTORS]; /* a duplicate of each closed one */
    bool has_timer;                       /* Check makes one that it never sets, to see which clock works */
    int timer;
    NewMemory memory;
    uint64_t changed_signals;
    SignalAction first_actions[SIGNAL_COUNT + 1];
    SignalAction held_actions[SIGSYS + 1]; /* what the program believes those of the held signals to be */
    void (*libc_restorer)(void);           /* once an action has shown it */
    bool ends_watch;                       /* the last call has turned out to be one that cannot be undone */
} Changes;

static inline uint64_t signal_bit(long signal)
{
    return UINT64_C(1) << (signal - 1);
}

/*
 * The watch catches these itself, and the kernel hears of the program's actions only when it ends. It needs
 * SIGSYS, and frameworks set and reset the others around each test.
 */
static inline bool signal_is_held(long signal)
{
    return signal == SIGSYS || signal == SIGSEGV || signal == SIGBUS || signal == SIGFPE || signal == SIGILL;
}

/* A handler that would hide a call from the watch, change without a call, or notice the watch. */
bool action_escapes_watch(long signal, const SignalAction *action);
/* Carries the call out, or returns false with nothing done. */
bool call_carry_out(Changes *changes, const Call *call, long *result);
/* False if a file could not be put back. */
bool changes_undo(Changes *changes);
/* Gives up what was held for an undo. */
void changes_keep(Changes *changes);

#endif
