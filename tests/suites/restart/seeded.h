/* What the programs that draw seeds share. Each of their tests fails in its first attempt if it is named in
 * FLAKY. */
#ifndef SEEDED_H
#define SEEDED_H

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Notes the number in the file `draws`, and says whether the test is to pass. */
static inline bool note_draw(const char *test, unsigned long number)
{
    FILE *draws = fopen("draws", "a");
    fprintf(draws, "%s %lu\n", test, number);
    fclose(draws);
    const char *flaky = getenv("FLAKY");
    const char *attempt = getenv("REPEAT_CURRENT_ATTEMPT");
    return flaky == NULL || strstr(flaky, test) == NULL || (attempt != NULL && strcmp(attempt, "1") != 0);
}

#endif
