#include "preload/chaos/callers.h"

#include <stdint.h>
#include <unistd.h>

/* Where the linker put the start of the library and the end of its code. */
extern const char __ehdr_start[] __attribute__((visibility("hidden")));
extern const char __etext[] __attribute__((visibility("hidden")));

static bool (*framework_is_running)(void);
static pid_t runner_thread;

void callers_note_runner(bool (*is_in_framework)(void))
{
    if (is_in_framework != NULL)
        framework_is_running = is_in_framework;
    runner_thread = gettid();
}

bool caller_is_runner_thread(void)
{
    return gettid() == runner_thread;
}

bool caller_is_library(const void *return_address)
{
    const uintptr_t address = (uintptr_t)return_address;
    return address >= (uintptr_t)__ehdr_start && address < (uintptr_t)__etext;
}

bool caller_is_user(const void *return_address)
{
    if (caller_is_library(return_address))
        return false;
    return framework_is_running == NULL || !framework_is_running() || !caller_is_runner_thread();
}
