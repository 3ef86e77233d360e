/* A sweep's result for a terminal, and as one page that can be read without a network or JavaScript. */
#ifndef REPEAT_SWEEP_FORMATS_H
#define REPEAT_SWEEP_FORMATS_H

#include <jansson.h>
#include <stdio.h>

void sweep_write_text(const json_t *result, FILE *out);
void sweep_write_html(const json_t *result, FILE *out);

#endif
