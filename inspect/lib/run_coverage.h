/* What the notes of a run (preload/contract/run_notes.h) add up to. */
#ifndef REPEAT_LIB_RUN_COVERAGE_H
#define REPEAT_LIB_RUN_COVERAGE_H

#include "preload/base/vector.h"

#include <stdbool.h>
#include <sys/types.h>

typedef struct Uncovered {
    const char *name;
    const char *reason;
} Uncovered;

typedef struct RunCoverage {
    size_t programs;             /* that ran under the library */
    pid_t first_process;         /* of the first of them */
    Vector(Uncovered) uncovered; /* tests that ran without it, each once */
    bool has_hunted;             /* some program had a test to repeat */
    bool has_standing_failure;
    bool only_has_matched;
    const char *nearest_test; /* to REPEAT_ONLY; may be NULL */
    const char *nearest_program;
} RunCoverage;

/* Creates the folder `events` and the file for the notes beside it. False, with errno set, on failure. */
bool run_coverage_prepare(const char *events);
RunCoverage run_coverage_read(Arena *arena, const char *events);

#endif
