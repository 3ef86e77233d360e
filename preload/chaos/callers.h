/* Who made a hooked call. Chaos applies only to the tests' calls, not to the library's or the framework's. */
#ifndef REPEAT_CHAOS_CALLERS_H
#define REPEAT_CHAOS_CALLERS_H

#include "preload/hooking/hooks.h"

#include <stdbool.h>

/* The calling thread is the one that runs the framework. NULL keeps the function that was given before. */
void callers_note_runner(bool (*is_in_framework)(void));
bool caller_is_runner_thread(void);
bool caller_is_libc(const void *return_address);
/* True for a test, a fixture, main(), and the threads and processes that they start. */
bool caller_is_user(const void *return_address);
/* For a function whose calls may also arrive through another hook of the library. */
bool caller_is_user_or_hook(const void *return_address);

#endif
