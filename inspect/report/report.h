/*
 * Any number of runs, merged. collect.c fills a Report from events, totals.c closes it, and each writer
 * turns it into one format. Its size follows the number of tests, not the number of attempts.
 */
#ifndef REPEAT_REPORT_REPORT_H
#define REPEAT_REPORT_REPORT_H

#include "inspect/lib/event_reader.h"
#include "inspect/report/failures.h"
#include "inspect/report/revisions.h"
#include "preload/base/table.h"

enum { MOST_ENTRIES = 2000000, MOST_WARNINGS = 100, MOST_LOCATIONS = 16 };

/* Starts the reason or a comment in each section that we write into a rules file, to tell it from a person's.
 */
#define MEASURED_PREFIX "measured: "

#define INTERRUPTED_TITLE "(interrupted)"

typedef struct Location {
    const char *host;
    const char *path;
} Location;

/* Every program with one file name, wherever it ran. */
typedef struct Program {
    const char *name;
    Vector(Location) locations; /* the first MOST_LOCATIONS */
    bool ambiguous;             /* one machine ran it from two paths, so these may be different programs */
} Program;

/* One repeat-run, with all the programs that it reached. */
typedef struct Run {
    const struct Command *command; /* the outermost; NULL when it has left no record */
    bool has_red_result;
    bool has_interrupted_program;
    bool has_uncovered_program;
} Run;

/* One start of a test program. */
struct ProgramRun {
    ProgramRun *earlier;
    Program *program;
    Run *run; /* NULL when it was not under repeat-run */
    const Revision *revision;
    double time;                   /* of its start; 0 when unknown */
    RedactedInvocation invocation; /* without a program when the start of the file is lost */
    Invocation *unrecorded;        /* the values that files up to release 1.1.0 hold; may be NULL */
    Digest argument_digest;
    const char *retry_settings; /* as lines of a rules file: those that were given, and shape a retry */
    const char *source;         /* the event file */
    Location location;
    const char *seed;  /* NULL unless shuffling or chaos was on */
    uint16_t path_bit; /* the same for runs from the same path */
    uint32_t number;   /* from 1 */
    bool finished;
    bool is_wholly_read;
    bool was_interrupted;
    bool is_unhooked_test; /* it was attempted as a whole through REPEAT_UNHOOKED */
    bool is_expected;      /* main() or the driver expects its failures */
    uint64_t shard;
    uint64_t shard_count; /* 0 when not sharded */
    uint64_t tests_hash;  /* of the set of tests that ran; 0 when none did */
};

typedef enum EntryKind {
    ENTRY_TEST,
    ENTRY_UNIT, /* a suite or case; shown only when it went wrong outside its tests */
    ENTRY_RUN,  /* something wrong with a program's runs as a whole */
} EntryKind;

/* In the order of the reports. */
typedef enum State {
    STATE_FAILED,
    STATE_FLAKY_FAILED, /* it both passed and failed, and it failed a run */
    STATE_UNFINISHED,
    STATE_FLAKY,
    STATE_MUTED_PASSING, /* it was muted in its latest run, and passed there */
    STATE_MUTED,
    STATE_QUARANTINED,
    STATE_EXPECTED, /* it never passed, and failed no build */
    STATE_SKIPPED,
    STATE_NOT_RUN, /* the program ended before its turn */
    STATE_PASSED,
    STATE_COUNT,
} State;

static inline bool state_is_red(State state)
{
    return state == STATE_FLAKY_FAILED || state == STATE_FAILED || state == STATE_UNFINISHED;
}

static inline bool state_is_muted(State state)
{
    return state == STATE_MUTED || state == STATE_MUTED_PASSING;
}

static inline bool state_is_flaky(State state)
{
    return state == STATE_FLAKY_FAILED || state == STATE_FLAKY;
}

/* Why an entry is red although it passed. */
typedef enum RedCause {
    NOT_RED,
    RED_OWN_FAILURE,
    RED_UNIT_FAILED,
    RED_EVERY,
    RED_FLAKY_FAILS,
    RED_NO_VERDICT
} RedCause;

typedef struct Entry Entry;

/* Shared by all the failures of one second of a run. */
typedef struct Moment {
    double time; /* 0 when unknown */
    const ProgramRun *run;
} Moment;

/* A retry that made up for a failure. */
typedef struct Rescue {
    const char *scope;
    const char *retry_settings; /* of that run */
    uint64_t attempts;
    uint64_t most_attempts; /* that any rescue took */
    const char *rule_keys;  /* lines that a sweep saw to work, in place of all the above; may be NULL */
} Rescue;

/* What a rule has said of an entry. It stands apart because few have one. */
typedef struct Ruling {
    const char *reason;    /* from the rules file, or why it was not run; may be NULL */
    uint32_t muted_run;    /* the number of the latest run in which it was muted, or 0 */
    uint32_t muted_passes; /* such runs since its last failure */
} Ruling;

/* What only an entry that did not simply pass needs. */
typedef struct Problems {
    uint64_t failures;
    const Moment *first_failed; /* NULL until it has failed */
    const Moment *last_failed;
    Failure *kept;
    Ruling *ruling; /* may be NULL */
    Rescue *rescue; /* the one read last; may be NULL */
    uint16_t failing_paths;
    uint8_t red_cause; /* a RedCause: NOT_RED unless it failed a run */
    bool unfinished;
    bool is_expected; /* in some run it would have been red, but that run was a success */
    /* Of the run being read. */
    struct {
        Entry *next;
        Entry *unit;
        uint32_t counted_iteration;
        uint8_t verdict_red_cause; /* as a unit: what its verdict means for tests that failed in it */
        bool listed : 1;
        bool failed : 1;
        bool failed_last : 1;
        bool named_by_verdict : 1;
        bool has_verdict : 1;
        bool verdict_is_flaky : 1;
        bool verdict_has_reason : 1;
        bool explained : 1; /* as a unit: a test in it failed */
    } now;
} Problems;

/* A report may hold millions, so each member counts; see tests/bench/report_memory.py. */
struct Entry {
    Program *program;
    Problems *problems; /* may be NULL */
    uint64_t passes;
    uint64_t skips;
    AttemptRow attempts;
    History history;
    float mean_seconds;
    uint32_t last_run;
    uint32_t attempts_in_run;
    uint32_t passed_runs; /* from start to exit; the attempts of one run share too much to count apart */
    uint16_t timed;       /* the attempts in mean_seconds, which are its first */
    uint16_t passing_paths;
    uint8_t not_needed; /* attempts that were not needed, up to MOST_CELLS */
    uint8_t kind;       /* an EntryKind */
    uint8_t state;      /* a State, once the report is closed */
    bool several_runs : 1;
    bool has_passed_in_run : 1;
    bool not_reached : 1;
    bool not_run : 1;
    bool quarantined : 1;
    bool is_mixed : 1;  /* once closed: it passed and failed in one revision */
    bool is_mended : 1; /* once closed: it failed without being flaky, and passes in the latest revision */
    bool needs_program_rule : 1; /* for measured_rules.c */
    char id[];
};

static inline uint64_t entry_failures(const Entry *entry)
{
    return entry->problems == NULL ? 0 : entry->problems->failures;
}

static inline const Failure *entry_kept_failures(const Entry *entry)
{
    return entry->problems == NULL ? NULL : entry->problems->kept;
}

static inline Ruling entry_ruling(const Entry *entry)
{
    return entry->problems == NULL || entry->problems->ruling == NULL ? (Ruling){0}
                                                                      : *entry->problems->ruling;
}

static inline const char *entry_reason(const Entry *entry)
{
    return entry_ruling(entry).reason;
}

/* In its latest run. */
static inline bool entry_is_muted(const Entry *entry)
{
    return entry_ruling(entry).muted_run != 0 && entry_ruling(entry).muted_run == entry->last_run;
}

static inline Counts entry_counts(const Entry *entry)
{
    return (Counts){entry->passes, entry_failures(entry)};
}

/* At process scope the program is a test too. */
bool entry_is_whole_program(const Entry *entry);
/* The attempts that a failure rate is taken over: those that passed or failed. */
uint64_t entry_trials(const Entry *entry);
double entry_failure_rate(const Entry *entry);
/* Once closed. False for a test that is red only because its unit failed after the test had passed. */
bool entry_failed_a_run_itself(const Entry *entry);
/* Once closed. Only an entry that failed a run itself has a decisive one. */
FailureKinds entry_failure_kinds(const Entry *entry);

typedef struct SkippedFixture {
    const Program *program;
    const char *key;
    const char *name;
    const char *file;
    uint64_t line;
    uint64_t attempts;
} SkippedFixture;

/* A test program or script that ran without the library's help. */
typedef struct NotCovered {
    const char *program;
    const char *reason;
} NotCovered;

typedef struct Command Command;

/* Whether it counts is known only when the run that it belongs to, and that run's command, have ended. */
typedef struct RedResult {
    Entry *entry;
    const ProgramRun *run; /* NULL when it counts in any case */
    RedCause cause;        /* NOT_RED for a result that is missing */
} RedResult;

typedef struct Totals {
    uint64_t runs;
    uint64_t programs;
    uint64_t tests;
    uint64_t tests_in[STATE_COUNT];
    uint64_t others_in[STATE_COUNT]; /* fixtures and runs */
    uint64_t interruptions;          /* those of them that only say so */
    uint64_t attempts;
    uint64_t fewest_trials; /* the passed runs of any test that has some */
} Totals;

typedef struct Report {
    Arena arena;
    FailureStore store;
    Table(Program) program_table;
    Table(Entry) entry_table;
    Table(SkippedFixture) fixture_table;
    Table(char) string_table;
    Table(Revision) revision_table;
    Table(Run) run_table;
    Table(NotCovered) not_covered_table;
    Vector(NotCovered *) not_covered; /* in the order of reading */
    Command *last_command;
    Vector(RedResult) red_results;
    bool is_of_one_command; /* the summary of repeat-run, to which other shards do not belong */
    uint64_t verdicts;
    uint64_t unrepeatable_verdicts; /* of units that MATCH or EXCLUDE left out */
    Text rule_notes;                /* lines about the rules file that was updated */
    ProgramRun *last_run;
    uint32_t program_run_count;
    double first_time; /* when the first and the last run started; 0 when unknown */
    double last_time;
    const char *warnings[MOST_WARNINGS];
    size_t warning_count;
    /* Once closed: */
    Entry **entries; /* those to show */
    size_t entry_count;
    Vector(SkippedFixture *) fixtures;
    Totals totals;
    bool was_interrupted; /* it is of one run, which a signal from outside has ended */
} Report;

/* Output is needed only by the formats that show it. */
void report_init(Report *report, bool keeps_output);
void report_deinit(Report *report);

/* One lasting copy for equal strings. */
const char *report_string(Report *report, const char *string);
Program *report_program(Report *report, const char *name) __attribute__((returns_nonnull));
/* `time` is when a run of it started, or 0. */
const Revision *report_revision(Report *report, const char *name, double time);
ProgramRun *report_add_run(Report *report, const char *source, const char *program, Location location);
/* NULL when there is none. */
Entry *report_find(const Report *report, const Program *program, EntryKind kind, const char *id);
Entry *report_entry(Report *report, Program *program, EntryKind kind, const char *id)
    __attribute__((returns_nonnull));
Problems *report_problems(Report *report, Entry *entry) __attribute__((returns_nonnull));
Ruling *report_ruling(Report *report, Entry *entry) __attribute__((returns_nonnull));
/* Adds one with empty strings if there is none. */
Rescue *report_rescue(Report *report, Problems *problems) __attribute__((returns_nonnull));
/* Keeps a line about `entry` that comes from no failed attempt. */
void report_remark(Report *report, Entry *entry, const ProgramRun *run, AttemptResult result,
                   const char *message);
void report_red(Report *report, RedResult result);
void red_result_settle(const RedResult *result, bool command_has_succeeded);
/* Adds a red row: ATTEMPT_UNFINISHED for results that are missing, a failure for bad ones. */
void report_run_problem(Report *report, const ProgramRun *run, const char *title, AttemptResult result,
                        const char *message);
/* The same with more than a message. */
void report_run_failure(Report *report, const char *title, const FailureDetail *detail);
void report_skipped_fixture(Report *report, const SkippedFixture *fixture);
/* NULL for "". */
Run *report_run_named(Report *report, const char *id);
/* Only the first reason for a program is kept. */
void report_not_covered(Report *report, const char *program, const char *reason);
/* Changes no result. Repeats, and all past MOST_WARNINGS, are dropped. */
void report_warn(Report *report, const char *warning);

#endif
