/* The ways to write a sweep's result, besides JSON. Errors of the stream are left for the caller to find
 * there. */
#ifndef REPEAT_SWEEP_FORMATS_H
#define REPEAT_SWEEP_FORMATS_H

#include "inspect/sweep/sweep.h"

#include <stdio.h>

void sweep_write_text(const json_t *result, FILE *out);
void sweep_write_html(const json_t *result, FILE *out);
/* The next version of the rules file that was asked for. False, with the cause in `error`, on failure. */
bool sweep_write_rules(Sweep *sweep, FILE *out, Text *error);

#endif
