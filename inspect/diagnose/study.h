/* A diagnosis in the making, and what the stages that fill it in have in common. */
#ifndef REPEAT_DIAGNOSE_STUDY_H
#define REPEAT_DIAGNOSE_STUDY_H

#include "inspect/diagnose/designs.h"
#include "inspect/diagnose/places.h"

/* Just enough for "always" against "never" to be decisive. */
enum { QUICK_ROUNDS = 8, CONFIRMING_ROUNDS = 2 * QUICK_ROUNDS };

/* Further evidence that decides which experiments come first. These share a word with the Traits. */
typedef enum Sign {
    SIGN_ANY = 1 << 16, /* always set */
    SIGN_ALWAYS_FAILS = 1 << 17,
    SIGN_FAILS_AT_TIMES = 1 << 18,
    SIGN_FAILED_BEFORE = 1 << 19, /* in a sweep */
    SIGN_FAILED_UNDER_PAUSES = 1 << 20,
    SIGN_SEEDS_FROM_SECONDS = 1 << 21,
    SIGN_HAS_PASSED = 1 << 22, /* alone */
    SIGN_TAKES_PORT = 1 << 23,
} Sign;

enum { TRAITS_OF_CHANCE = TRAIT_THREADS | TRAIT_CHILDREN | TRAIT_SLEEPS | TRAIT_DRAWS | TRAIT_OUTSIDE };

typedef enum Confidence { CONFIDENCE_LOW, CONFIDENCE_MEDIUM, CONFIDENCE_HIGH } Confidence;

/* One of the pauses that together make a test fail. */
typedef struct DecidingPause {
    const char *thread; /* in words */
    const char *moment; /* such as "after the call of poll" */
    SourcePlace place;
} DecidingPause;

/* A string is NULL where it does not apply. */
typedef struct Diagnosis {
    Experiment experiments[EXPERIMENT_COUNT];
    Cause cause;
    Confidence confidence;
    const char *explanation;
    const char *remedy;
    const Experiment *decisive; /* the one that the cause rests on, if a comparison settled it */
    const Experiment *compared_with;
    const Experiment *failing; /* one that shows the failure; NULL when none did */

    TestList culprits;
    const char *factor;
    const char *passes_with;
    const char *fails_with;
    const char *boundary;
    const char *resource;
    const char *other_program;
    const char *command; /* that shows the failure, if the conditions of `failing` cannot tell it */
    const char *source;  /* of random numbers */
    SourcePlace place;
    Vector(DecidingPause) pauses;
    struct PauseSearch *pause_search; /* how far that has come; NULL before it begins */
    const Variable *retry_settings;   /* that were seen to rescue it */
    Words untried;                    /* when no cause was found */
    bool is_out_of_time;
    bool lacks_valgrind;
    unsigned turns_tried;      /* of the wall clock, in earlier slices of time */
    unsigned false_draw_leads; /* failures that did not come again with the same random numbers */
    bool machine_was_busy;
    const char *denied_path; /* that the sandbox did not let the program change */
    Trace trace;             /* of a run alone, which tells the variables that it reads */
} Diagnosis;

typedef struct Study {
    Runner *runner;
    Diagnosis *diagnosis;
    Experiment *of; /* by name */
    Outcome very_first;
    Count before_others; /* alone, before any other test had run */
    unsigned traits;     /* Traits and Signs */
    bool has_earlier_tests;
    bool knows_all_tests; /* a run of the whole program has ended */
    Trace passing_trace;  /* of a run alone that passed; empty when none was traced */
} Study;

typedef struct Lineup {
    Experiment *members[MOST_EXPERIMENTS_AT_ONCE];
    size_t count;
} Lineup;

void lineup_add(Lineup *lineup, Experiment *experiment, bool is_possible);

/* Against the test alone. These give the experiment that differs, or NULL. */
Experiment *study_compare(const Study *study, const Lineup *lineup, uint64_t rounds);
Experiment *study_compare_one(const Study *study, ExperimentName name, uint64_t rounds);
/* One run that is counted in a screening. */
Outcome study_screen(const Study *study, ExperimentName screening, Conditions conditions);
/* Starts the named experiment afresh. */
Experiment *study_design(const Study *study, ExperimentName name, const char *label, Conditions conditions);
/* Whether `suspect` keeps the opposite outcome to `control`. If not, its runs are forgotten. */
bool study_confirm(const Study *study, Experiment *suspect, Experiment *control);
/* Traces runs until one has this outcome; the trace is empty if none has. */
Trace study_trace(const Study *study, Conditions conditions, Outcome outcome);

/* Whether attempts from a snapshot meet a rare failure sooner than new processes do. */
bool study_gains_from_snapshots(const Study *study);
/* Of all experiments but the side studies. */
Count study_total(const Study *study);
uint64_t study_rounds(const Study *study);
/* Whether the present stage has had its time. It then begins nothing new, but follows up what it has found.
 */
bool study_is_overdue(const Study *study);

/* Each returns true, for a stage to hand on. */
bool study_conclude(const Study *study, Cause cause, Confidence confidence, const char *explanation,
                    const char *remedy);
/* The confidence and the failing runs follow from the comparison. */
bool study_conclude_from(const Study *study, const Experiment *decisive, const Experiment *control,
                         const Design *design);

Confidence confidence_in(const Experiment *experiment);
Outcome outcome_gained(const Experiment *experiment);
Outcome outcome_opposite(Outcome outcome);
bool count_all_failed(Count count);

#endif
