/* The settings that apply to one program or one test. */
#ifndef REPEAT_CONTRACT_SETTINGS_SETTINGS_H
#define REPEAT_CONTRACT_SETTINGS_SETTINGS_H

#include "preload/base/clock.h"
#include "preload/contract/patterns/pattern.h"

#include <stdbool.h>
#include <stdint.h>

enum { MOST_ATTEMPTS = 1000000000, MOST_JOBS = 256, ALL_FAILURE_KINDS = 0x1F, DEFAULT_FAILURE_KINDS = 0xF };
#define UNLIMITED_RETRIES UINT64_MAX

typedef enum Criteria { CRITERIA_SOME, CRITERIA_EVERY } Criteria;
/* From the widest to the narrowest. */
typedef enum Scope { SCOPE_PROCESS, SCOPE_SUITE, SCOPE_CASE, SCOPE_TEST } Scope;
/* The fewest attempts of a long hunt. */
enum { LONG_HUNT = 50 };

typedef enum Isolation { ISOLATION_FORK, ISOLATION_EXEC, ISOLATION_NONE } Isolation;
typedef enum Quarantine { QUARANTINE_NONE, QUARANTINE_LEAVES_OUT, QUARANTINE_MUTES } Quarantine;
typedef enum Backoff { BACKOFF_FIXED, BACKOFF_EXPONENTIAL, BACKOFF_JITTER } Backoff;
typedef enum Result {
    RESULT_PASSED,
    RESULT_SKIPPED,
    RESULT_FAILURE,
    RESULT_ERROR,
    RESULT_CRASH,
    RESULT_TIMEOUT,
    RESULT_SANITIZER, /* a sanitizer or valgrind has reported a bug */
} Result;
/* In the order of the bits. */
#define CHAOS_NAMES "sched,cpu,heap,clock,stack,env"
enum {
    CHAOS_SCHED = 1,
    CHAOS_CPU = 2,
    CHAOS_HEAP = 4,
    CHAOS_CLOCK = 8,
    CHAOS_STACK = 16,
    CHAOS_ENV = 32,
    CHAOS_ALL =
        CHAOS_SCHED | CHAOS_CPU | CHAOS_HEAP | CHAOS_CLOCK | CHAOS_STACK, /* `env` is asked for by name */
};

static inline bool result_is_bad(Result result)
{
    return result >= RESULT_FAILURE;
}

/* The word used in settings and events. */
const char *result_name(Result result);

/* Adds the names of the CHAOS_ bits in `modes`, as REPEAT_CHAOS takes them. */
void chaos_add_names(Text *text, unsigned modes);

/* Plain values: copy freely. Pointers lead into the Config's arena and are NULL when unset. */
typedef struct Settings {
    uint64_t attempts; /* MOST_ATTEMPTS when a duration lifts the default */
    Criteria criteria; /* with UNTIL folded in */
    Scope scope;
    uint64_t min_passes;
    const PatternList *match;
    const PatternList *exclude;
    const PatternList *only;
    const PatternList *skip_fixtures;
    Isolation isolation;
    Backoff backoff;
    Nanoseconds timeout; /* 0: none */
    Nanoseconds delay;
    Nanoseconds max_delay;
    unsigned retry_on; /* bit `1 << result` for each kind that earns a retry */
    const char *retry_message;
    uint64_t max_retries;
    const char *report_dir;
    Nanoseconds duration; /* 0: none */
    uint64_t jobs;        /* with `auto` worked out */
    unsigned chaos;       /* CHAOS_ bits */
    uint64_t seed;
    uint64_t shard;       /* from 1; with `slurm` worked out */
    uint64_t shard_count; /* 1 when not sharded */
    const char *reason;
    const char *cleanup;   /* a shell command */
    const char *revision;  /* as given; see revision_named() */
    Quarantine quarantine; /* unless it is none, `reason` is that of the rule which says so */
    bool repeats_unhooked;
    bool rolls_back_files;
    bool sandbox;
    bool jobs_are_auto;
    bool until_failure; /* implies CRITERIA_EVERY */
    bool serial;
    bool flaky_fails;
    bool verbose;
    bool shuffle;
    bool has_seed;
} Settings;

/* Whether MATCH and EXCLUDE let `subject` be repeated. */
/* Whether a unit is repeated in order to see it fail. */
bool settings_ask_for_hunt(const Settings *settings);
/* Whether that hunt is long enough to take in whole runs of the program. */
bool settings_ask_for_long_hunt(const Settings *settings);
/* Leaves a unit one attempt, which has this number. */
void settings_limit_to_attempt(Settings *settings, uint64_t number);

bool settings_may_repeat(const Settings *settings, const Subject *subject);
/* Whether ONLY lets `subject` run. */
bool settings_may_run(const Settings *settings, const Subject *subject);

#endif
