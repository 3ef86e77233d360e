/* The text of a failure, gathered from what CMocka prints. */
#ifndef REPEAT_ADAPTERS_CMOCKA_MESSAGE_H
#define REPEAT_ADAPTERS_CMOCKA_MESSAGE_H

#include "preload/adapters/cmocka/api.h"
#include "preload/runner/adapter.h"

/* Off inside a runner that is part of a test. Returns what it was before. */
bool message_listen(bool listens);
void message_add(const char *words);
void message_add_place(const char *file, int line);
void message_clear(void);
bool message_is_empty(void);
/* Whether an assertion has failed, or a signal has been caught. */
bool message_tells_of_failure(void);
/* Whether the text stops short of a newline, as CMocka's last line of a failure does. */
bool message_is_unfinished(void);

/* Splits what was gathered into message and place. A signal that CMocka caught makes any bad result a crash.
 */
void message_take(StoredOutcome *stored, Result result);
/* Hands CMocka the outcome as the message of the test that is running. */
void message_give(const TestOutcome *outcome);
/* For the XML: swaps the message of a test that has ended. */
void message_replace(TestState *state, const TestOutcome *outcome);

#endif
