#include "preload/adapters/unity/message.h"

#include "preload/hooking/hooks.h"
#include "preload/runner/adapter.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int (*real_putc)(int character, FILE *stream);
static int (*real_putchar)(int character);
static char line[LONGEST_MESSAGE];
static size_t length;

/* A line is kept until the next one starts. */
static int keep_character(int character)
{
    const size_t at = length;
    if (at < sizeof line - 1) {
        line[at] = (char)(character == '\n' ? '\0' : character);
        line[at + 1] = '\0';
    }
    length = character == '\n' ? 0 : at + 1;
    return character;
}

static int on_putc(int character, FILE *stream)
{
    return real_putc(stream == stdout ? keep_character(character) : character, stream);
}

static int on_putchar(int character)
{
    return real_putchar(keep_character(character));
}

void unity_message_hook(void)
{
    hooks_place(HOOK_ADAPTER,
                (Hook[]){{"putc", (Code)on_putc, &real_putc}, {"putchar", (Code)on_putchar, &real_putchar}},
                2);
}

TestOutcome unity_message_take(Result result, const char *file)
{
    static char taken[sizeof line];
    memcpy(taken, line, sizeof line);
    TestOutcome outcome = {.result = result, .message = "An assertion failed"};
    const char *place = file != NULL ? strstr(taken, file) : NULL;
    const char *word = place != NULL ? strstr(place, "FAIL") : NULL;
    if (word != NULL) {
        outcome.file = file;
        outcome.line = (int)strtol(place + strlen(file) + 1, NULL, 10);
        word += strcspn(word, ":");
        outcome.message = *word != '\0' ? word + strspn(word, ": ") : outcome.message;
    }
    return outcome;
}
