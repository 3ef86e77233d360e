/* The sections of a rules file that retry what a report found flaky, with only settings that were seen to
 * work. */
#ifndef REPEAT_REPORT_MEASURED_RULES_H
#define REPEAT_REPORT_MEASURED_RULES_H

#include "inspect/report/report.h"

/* In a section whose keys come from experiments, and so may be any. */
#define SWEEP_COMMENT "# " MEASURED_PREFIX "settings chosen by repeat-inspect sweep"
/* Names the further keys of a section, so that one which a person adds can be told from them. */
#define SEEN_WITH_COMMENT "# " MEASURED_PREFIX "it recovered with"
/* Release 1.1.0 wrote this in place of a section. */
#define FLAKY_FIXTURE_COMMENT "# Flaky too, but no test, so not retried here: "

typedef struct MeasuredRule {
    const Entry *entry;
    const char *heading; /* the first of the lines */
    const char *lines;
} MeasuredRule;

typedef Vector(MeasuredRule) MeasuredRules;

/* Takes a closed report, and sorts it. */
MeasuredRules measure_rules(Report *report, Arena *arena);

#endif
