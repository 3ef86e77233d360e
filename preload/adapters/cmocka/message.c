#include "preload/adapters/cmocka/message.h"

#include "preload/adapters/cmocka/api.h"
#include "preload/adapters/cmocka/format.h"
#include "preload/base/plain.h"
#include "preload/base/text.h"
#include "preload/runner/adapter.h"

#include <ctype.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PLACE_PREFIX "[   LINE   ] --- "
#define PLACE_SUFFIX ": error: Failure!"

/* A long message gives way to the line that says where it failed. */
enum { ROOM_FOR_PLACE = 1024 };

static char gathered[LONGEST_MESSAGE];
static size_t gathered_length;
static atomic_flag is_busy;
static bool is_listening;

bool message_listen(bool listens)
{
    const bool was_listening = is_listening;
    is_listening = listens;
    return was_listening;
}

void message_add(const char *words)
{
    /* Of two threads that fail at once, one is enough. */
    if (!is_listening || atomic_flag_test_and_set(&is_busy))
        return;
    const size_t limit = sizeof gathered - 2 - (strstr(words, PLACE_SUFFIX) == NULL ? ROOM_FOR_PLACE : 0);
    if (gathered_length < limit) {
        const bool starts_remark = strstr(words, PLACE_SUFFIX) != NULL || plain_after(words, "Test ") != NULL;
        if (starts_remark && message_is_unfinished())
            gathered[gathered_length++] = '\n';
        const size_t length = strnlen(words, limit - gathered_length);
        memcpy(gathered + gathered_length, words, length);
        gathered_length += length;
        gathered[gathered_length] = '\0';
        step_note_message(gathered, false);
    }
    atomic_flag_clear(&is_busy);
    if (strstr(words, PLACE_SUFFIX) != NULL || plain_after(words, "Test failed with exception") != NULL)
        debugger_offer();
}

void message_add_place(const char *file, int line)
{
    char place[ROOM_FOR_PLACE];
    snprintf(place, sizeof place, "%s:%d" PLACE_SUFFIX, file, line);
    message_add(place);
}

void message_clear(void)
{
    gathered_length = 0;
    gathered[0] = '\0';
}

bool message_is_empty(void)
{
    return gathered_length == 0;
}

bool message_tells_of_failure(void)
{
    return gathered_length > 0 && strstr(gathered, "Skipped!") == NULL;
}

bool message_is_unfinished(void)
{
    return gathered_length > 0 && gathered[gathered_length - 1] != '\n';
}

/* Reads the FILE:LINE that ends at `end`, and returns the start of its line. */
static char *take_place(StoredOutcome *stored, const char *end)
{
    char *start = stored->message + (end - stored->message);
    while (start > stored->message && start[-1] != '\n')
        start--;
    const char *file = plain_after(start, PLACE_PREFIX) != NULL ? start + strlen(PLACE_PREFIX) : start;
    const char *colon = file < end ? memrchr(file, ':', (size_t)(end - file)) : NULL;
    if (colon != NULL && isdigit((unsigned char)colon[1])) {
        snprintf(stored->file, sizeof stored->file, "%.*s", (int)(colon - file), file);
        stored->outcome.file = stored->file;
        stored->outcome.line = (int)strtol(colon + 1, NULL, 10);
    }
    return start;
}

void message_take(StoredOutcome *stored, Result result)
{
    stored->outcome = (TestOutcome){.result = result, .duration = stored->outcome.duration};
    if (!result_is_bad(result))
        return;
    char *message = memcpy(stored->message, gathered, gathered_length + 1);
    const char *place = strstr(message, PLACE_SUFFIX);
    if (place != NULL) {
        const char *rest = place + strlen(PLACE_SUFFIX);
        rest += *rest == '\n';
        memmove(take_place(stored, place), rest, strlen(rest) + 1);
    } else if ((place = strstr(message, ": error: ")) != NULL) {
        take_place(stored, place);
    }
    for (size_t length = strlen(message); length > 0 && isspace((unsigned char)message[length - 1]);)
        message[--length] = '\0';
    if (strstr(message, "Test failed with exception: ") != NULL)
        stored->outcome.result = RESULT_CRASH;
    stored->outcome.message = message[0] != '\0' ? message : "Failure!";
}

void message_give(const TestOutcome *outcome)
{
    const Printer add =
        (Printer)cmocka_symbols[cmocka_is_version_2() ? CMOCKA_ADD_ERROR_2 : CMOCKA_ADD_ERROR_1].address;
    add("%s", outcome->message != NULL ? outcome->message : "");
    if (outcome->line > 0 && outcome->file != NULL)
        add("\n%s%s:%d" PLACE_SUFFIX, (format_in_force() & FORMAT_PLAIN) != 0 ? PLACE_PREFIX : "",
            outcome->file, outcome->line);
}

void message_replace(TestState *state, const TestOutcome *outcome)
{
    const bool has_place = outcome->line > 0 && outcome->file != NULL;
    Text words = {0};
    text_add(&words, outcome->message);
    if (has_place)
        text_printf(&words, "\n%s:%d" PLACE_SUFFIX, outcome->file, outcome->line);
    /* CMocka frees it. */
    char *copy = malloc(words.length + 1);
    if (copy != NULL) {
        free((void *)state->error_message);
        state->error_message = memcpy(copy, text_string(&words), words.length + 1);
    }
    text_release(&words);
}
