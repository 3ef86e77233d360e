/* A program that no adapter knows. It prints TAP, and with QUIET_STATUS leaves the verdict to that alone. */
#include "steps.h"

#include <stdio.h>
#include <stdlib.h>

int main(void)
{
    steps_begin();
    int count = 0;
    int failures = 0;
    for (Word word; steps_next_word(&word);) {
        if (!steps_word_is(&word, "test"))
            continue;
        char name[16];
        snprintf(name, sizeof name, "t%d", word.first);
        const Request request = steps_call(name);
        const char *verb = request == DO_FAIL || request == DO_TODO ? "not ok" : "ok";
        const char *directive = request == DO_SKIP ? " # SKIP" : request == DO_TODO ? " # TODO" : "";
        printf("%s %d - %s%s\n", verb, ++count, steps_message(), directive);
        failures += request == DO_FAIL;
    }
    printf("1..%d\n", count);
    return steps_end(getenv("QUIET_STATUS") != NULL ? 0 : failures);
}
