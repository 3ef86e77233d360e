/*
 * One interface for every kind of state that a retry must find as the first attempt did.
 *
 * The rule is the same for all. State is put back. If it cannot be, the program is started again. If that
 * cannot bring it back either, the failure stands. A method only says whether it can do its part, and why
 * not; the scheduler draws the conclusion.
 *
 * A snapshot runs the methods for what is inside the process (snapshot.c), and the supervisor those for what
 * is outside it (supervisor/outside_state.c).
 */
#ifndef REPEAT_ROLLBACK_ROLLBACK_H
#define REPEAT_ROLLBACK_ROLLBACK_H

#include "preload/base/text.h"
#include "preload/contract/settings/settings.h"

#include <sys/types.h>

typedef struct Savepoint {
    bool is_parallel;  /* attempts run side by side */
    bool keeps_setups; /* the user has asked for one server or connection to serve all attempts */
    /* The rest is known in the supervisor only. */
    const char *unit;
    const Settings *settings;
    pid_t holder;     /* the process whose memory the next attempt gets; 0 for none */
    uint64_t attempt; /* the one that was discarded */
    bool has_failed;
    bool can_restart;
    bool has_muted_tests;        /* so even a single attempt may start again */
    bool (*run_is_ending)(void); /* for a method that waits */
} Savepoint;

/* Any function may be NULL. After false, `why_not` holds a clause that can follow "because". */
typedef struct RollbackMethod {
    /* Before the first attempt. */
    bool (*save)(const Savepoint *point, Text *why_not);
    /* Before each later one, once the processes of the one before have ended. */
    bool (*restore)(const Savepoint *point, Text *why_not);
    /* In the new copy of the program, for what a copy does not inherit. */
    void (*resume)(void);
    /* An attempt has been accepted, and its changes stay. */
    void (*commit)(void);
} RollbackMethod;

/* Each takes a list that ends with NULL. The first two stop at the first method that refuses. */
bool rollback_save(const RollbackMethod *const *methods, const Savepoint *point, Text *why_not);
bool rollback_restore(const RollbackMethod *const *methods, const Savepoint *point, Text *why_not);
void rollback_resume(const RollbackMethod *const *methods);
void rollback_commit(const RollbackMethod *const *methods);

/* For a method: adds the reason, and returns false. */
bool rollback_refuse(Text *why_not, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
