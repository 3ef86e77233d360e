/* Which system calls an attempt may make and still be restored in place, and what they leave to undo. */
#ifndef REPEAT_ROLLBACK_IN_PLACE_CALL_RULES_H
#define REPEAT_ROLLBACK_IN_PLACE_CALL_RULES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { CALL_ARGUMENTS = 6, MOST_NEW_MAPPINGS = 256, MOST_NEW_DESCRIPTORS = 64, SIGNAL_COUNT = 64 };

typedef struct Call {
    long number;
    long arguments[CALL_ARGUMENTS];
    bool is_ours;   /* made by the library itself */
    uint64_t *mask; /* the signal mask that the program gets back after it */
} Call;

enum { HAS_RESTORER = 0x04000000 };

/* As the kernel lays it out. */
typedef struct SignalAction {
    uintptr_t handler;
    unsigned long flags;
    void (*restorer)(void);
    uint64_t mask;
} SignalAction;

typedef struct Range {
    uintptr_t start;
    uintptr_t end;
} Range;

typedef struct Changes {
    uint64_t streams;         /* a bit for stdout and for stderr, if writing to it changes nothing of ours */
    uint64_t new_descriptors; /* a bit for each */
    Range new_mappings[MOST_NEW_MAPPINGS];
    size_t mapping_count;
    uintptr_t first_break;
    uintptr_t shown_break;
    uintptr_t real_break;
    uint64_t changed_signals;
    SignalAction first_actions[SIGNAL_COUNT + 1];
    SignalAction sigsys_action;  /* what the program believes it to be */
    void (*libc_restorer)(void); /* once an action has shown it */
    bool has_stray_descriptor;   /* one that ends the watch as soon as it is open */
} Changes;

static inline uint64_t signal_bit(long signal)
{
    return UINT64_C(1) << (signal - 1);
}

/* A handler that would keep the watch from hearing a call, or would change unheard. */
bool action_escapes_watch(const SignalAction *action);
/* Carries the call out, or returns false with nothing done. */
bool call_carry_out(Changes *changes, const Call *call, long *result);
void changes_undo(Changes *changes);

#endif
