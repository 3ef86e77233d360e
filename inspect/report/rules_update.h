/* Brings a rules file in line with a report. Only the sections that we wrote change; every other line stays.
 */
#ifndef REPEAT_REPORT_RULES_UPDATE_H
#define REPEAT_REPORT_RULES_UPDATE_H

#include "inspect/report/report.h"

#include <stdio.h>

/*
 * Writes to `out` the next version of the file at `path`, which need not exist, and adds to the report's
 * rule_notes. False, with the cause in `error`, also when the file is there and is no rules file.
 */
bool write_rules(Report *report, const char *path, FILE *out, Text *error);

#endif
