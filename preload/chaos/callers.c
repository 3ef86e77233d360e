#include "preload/chaos/callers.h"

#include "preload/hooking/module.h"

#include <stdint.h>
#include <unistd.h>

static bool (*framework_is_running)(void);
static pid_t runner_thread;
/* CMocka reads the wall clock around each test, at moments that count as part of the test. */
static const Module *cmocka;
static const Module *libc;

static const Module *module_called(const char *prefix)
{
    const Module *module = module_first();
    while (module != NULL && !module_is_called(module, prefix))
        module = module->l_next;
    return module;
}

/* A shared object's code lies before its dynamic section. */
static bool holds(const Module *module, const void *code)
{
    return module != NULL && (uintptr_t)code >= module->l_addr && (uintptr_t)code < (uintptr_t)module->l_ld;
}

void callers_note_runner(bool (*is_in_framework)(void))
{
    if (is_in_framework != NULL)
        framework_is_running = is_in_framework;
    runner_thread = gettid();
    cmocka = module_called("libcmocka.");
    libc = module_libc();
}

bool caller_is_runner_thread(void)
{
    return gettid() == runner_thread;
}

bool caller_is_libc(const void *return_address)
{
    return holds(libc, return_address);
}

bool caller_is_user(const void *return_address)
{
    return !hook_caller_is_library(return_address) && caller_is_user_or_hook(return_address);
}

bool caller_is_user_or_hook(const void *return_address)
{
    if (holds(cmocka, return_address))
        return false;
    return framework_is_running == NULL || !framework_is_running() || !caller_is_runner_thread();
}
