/* The result of a sweep: the object that --json prints (docs/reference.md), and the other formats made from it.
 */
#ifndef REPEAT_SWEEP_RESULT_H
#define REPEAT_SWEEP_RESULT_H

#include "inspect/sweep/sweep.h"
#include <stdio.h>

json_t *result_make(const Sweep *sweep);

/* Phrases that the terminal and the page share. */
#define TOO_SLOW_HEADING "Too slow to get 10 attempts in this time"
typedef void ResultPhrase(Text *text, const json_t *object);
/* Of the whole result. The caveat is empty unless the command failed or the sweep was interrupted. */
ResultPhrase result_add_headline;
ResultPhrase result_add_extent;
ResultPhrase result_add_caveat;
/* Of one entry of their list. */
ResultPhrase result_add_too_slow;
ResultPhrase result_add_uncovered;

/* Calls `visit` for each line of a finding that has something to say, such as "cause" or "remedy". */
typedef void FindingLine(void *context, const char *label, const char *value);
void finding_each_line(const json_t *finding, FindingLine *visit, void *context);

void sweep_write_text(const json_t *result, FILE *out);
void sweep_write_html(const json_t *result, FILE *out);
/* The next version of the rules file that was asked for. False, with the cause in `error`, on failure. */
bool sweep_write_rules(Sweep *sweep, FILE *out, Text *error);

#endif
