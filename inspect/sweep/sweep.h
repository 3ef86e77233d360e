/*
 * What a sweep knows. learning.c fills in the programs from one run of the project's command. schedule.c then
 * shares the time out between hunts (hunt.c), which find suspects, and diagnoses (diagnosis.c), which explain
 * them. result.c sums it all up as one JSON object, from which the other formats are written.
 */
#ifndef REPEAT_SWEEP_SWEEP_H
#define REPEAT_SWEEP_SWEEP_H

#include "inspect/lib/run_coverage.h"
#include "inspect/lib/workspace.h"
#include "inspect/report/report.h"
#include "preload/base/clock.h"
#include "preload/base/key.h"

#include <jansson.h>

/* A test with fewer attempts than this is named as not covered. */
enum { ENOUGH_ATTEMPTS = 10 };

typedef struct SweptTest {
    const char *id;
    Nanoseconds duration; /* in the command's own run */
    uint64_t attempts;
    bool has_passed_in_command;
    bool has_passed_since;
    bool is_suspect; /* hunts then leave it out, so that it hides no other failure and costs no time */
} SweptTest;

/* One way in which the command starts a test program. */
typedef struct SweptProgram {
    const char *name;
    const char *path;      /* absolute */
    Invocation invocation; /* without our own variables */

    Vector(SweptTest *) tests;
    Table(SweptTest) tests_by_id;
    Table(SweptTest) first_test_of_unit;
    Nanoseconds overhead; /* of one run, besides its tests */
    bool has_ended_well;

    uint64_t turns;
    size_t suspect_count;
    Nanoseconds in_diagnoses;
    bool has_failed_outside_tests;
    const char *why_dropped; /* NULL while it can be hunted */
} SweptProgram;

/* A test that was seen to fail. */
typedef struct Suspect {
    SweptProgram *program;
    SweptTest *test;       /* NULL when the program failed outside its tests */
    json_t *symptom;       /* as `diagnose` gives one */
    const char *seen_when; /* completes "It failed ..." */
    const char *replay;    /* the shell command that showed the failure */
    json_t *finding;       /* NULL until it is diagnosed; JSON null if that showed it to be no finding */
} Suspect;

typedef struct SweepRequest {
    char **command;
    Nanoseconds duration;
    Nanoseconds timeout; /* 0 to choose one from each program's pace */
    const char *only;
    const char *html;
    const char *rules;
    bool as_json;
} SweepRequest;

typedef struct Sweep {
    SweepRequest request;
    Arena arena;
    Workspace workspace;
    RunFolder files; /* of the job that runs, or ran last */
    uint64_t random;

    Vector(SweptProgram *) programs;
    Vector(Uncovered) uncovered;
    Vector(Suspect) suspects;
    Report *report; /* of all the runs; NULL unless a rules file is to be written */

    int command_status; /* a wait status */
    Nanoseconds began;
    Nanoseconds deadline; /* 0 during the command's own run */
    uint64_t attempts;
    int interruption; /* the signal that told us to stop */
} Sweep;

SweptTest *program_find_test(const SweptProgram *program, const char *id);
/* The names of the variables that the command set for this program, but not its drivers' own. */
Words program_variables(Arena *arena, const SweptProgram *program);
/* A shell command that runs the program as the project does, under the library and with these settings. */
const char *program_command(Sweep *sweep, const SweptProgram *program, Words settings);

void sweep_add_uncovered(Sweep *sweep, const char *name, const char *reason);
/* Takes the symptom over. */
void sweep_add_suspect(Sweep *sweep, Suspect suspect);

#endif
