/* The sections of a rules file that retry a report's flaky tests, and nothing else. */
#ifndef REPEAT_REPORT_MEASURED_RULES_H
#define REPEAT_REPORT_MEASURED_RULES_H

#include "inspect/report/report.h"

/* Starts the reason, or else a comment, in each of these sections, and so tells them from a person's. */
#define MEASURED_PREFIX "measured: "
/* In a section whose keys come from experiments, and so may be any. */
#define SWEEP_COMMENT "# " MEASURED_PREFIX "settings chosen by repeat-inspect sweep"
#define FLAKY_FIXTURE_COMMENT "# Flaky too, but no test, so not retried here: "

typedef struct MeasuredRule {
    const Entry *entry;
    const char *heading; /* the first of the lines */
    const char *lines;   /* a section, or a FLAKY_FIXTURE_COMMENT */
} MeasuredRule;

typedef struct MeasuredRules {
    MeasuredRule *items;
    size_t count;
} MeasuredRules;

/* Takes a closed report, and sorts it. */
MeasuredRules measure_rules(Report *report, Arena *arena);

#endif
