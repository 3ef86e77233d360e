/* Runs the program under the library, each time as a new process with an empty TMPDIR, and reads the result.
 */
#ifndef REPEAT_DIAGNOSE_LAB_H
#define REPEAT_DIAGNOSE_LAB_H

#include "inspect/diagnose/observation.h"

/* What the command line asks for. */
typedef struct Request {
    const char *test;
    char **command;
    uint64_t rounds;      /* most runs of one experiment, unless it shows promise */
    Nanoseconds duration; /* the same in time, for a set of experiments */
    Nanoseconds timeout;  /* 0 to choose one from the program's pace */
    uint64_t seed;
    bool as_json;
} Request;

typedef struct Lab {
    Request request;
    Arena arena;
    const char *library;
    bool has_other_preloads;
    const char *folder;
    const char *target; /* the test's full ID; NULL while the request's words are tried as a pattern */
    Nanoseconds timeout;
    uint64_t random;
    uint64_t runs;
    Nanoseconds began;
    const char *activity; /* for the live line */
    bool shows_line;
    int last_wait_status;
    bool last_was_stuck;
} Lab;

/* These end the process when they cannot go on, or when it is told to stop. */
void lab_open(Lab *lab, const Request *request);
Observation lab_run(Lab *lab, const Conditions *conditions);
/* The same, with the lists of tests. */
Observation lab_run_and_list(Lab *lab, const Conditions *conditions);
/* The last run, for a target that has changed since. */
Observation lab_read_again(Lab *lab);
/* Removes the temporary folder. The arena is the caller's to release. */
void lab_close(Lab *lab);

/* Whether a rules file can name so many tests. */
bool lab_can_select(const Lab *lab, TestList company);
/* Shortens the time limit, given how long the whole program took, so that a hang costs little. */
void lab_learn_pace(Lab *lab, Nanoseconds whole_run);
/* How the last run ended, and the end of what it printed. */
void lab_add_last_words(const Lab *lab, Text *text);
_Noreturn void lab_give_up(Lab *lab, int status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
