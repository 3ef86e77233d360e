/* The files that `sweep`, or `report` for the shares of one, makes from a result. */
#ifndef REPEAT_SWEEP_OUTPUTS_H
#define REPEAT_SWEEP_OUTPUTS_H

#include <jansson.h>
#include <stdbool.h>

typedef enum Output { OUTPUT_PAGE, OUTPUT_RULES, OUTPUT_JSON } Output;

/* With a NULL result it only checks that the file can be written. False, having said why, on failure. */
bool output_write(Output output, const char *path, const json_t *result);

#endif
