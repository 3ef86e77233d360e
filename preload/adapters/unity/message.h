/* The text of a failure, read from what Unity prints one character at a time. */
#ifndef REPEAT_ADAPTERS_UNITY_MESSAGE_H
#define REPEAT_ADAPTERS_UNITY_MESSAGE_H

#include "preload/runner/adapter.h"

void unity_message_hook(void);
/* From the line that has just been printed. Its strings last until the next call. */
TestOutcome unity_message_take(Result result, const char *file);

#endif
