#include "preload/chaos/call_stack.h"

#include "preload/base/keep_errno.h"
#include "preload/hooking/hooks.h"
#include "preload/hooking/segments.h"

#include <execinfo.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

enum { MOST_FRAMES = 48 };

const char *module_path(const Module *module)
{
    static char program[PATH_MAX];
    if (module != module_first())
        return module->l_name;
    /* When the program was handed to the loader as an argument, the link names the loader. */
    if (program[0] == '\0' &&
        (getauxval(AT_BASE) == 0 || readlink("/proc/self/exe", program, sizeof program - 1) < 0))
        snprintf(program, sizeof program, "%s", (const char *)getauxval(AT_EXECFN));
    return program;
}

void call_stack_prepare(void)
{
    KEEP_ERRNO;
    void *frame = NULL;
    backtrace(&frame, 1);
    module_path(module_first());
}

void call_stack_write(char *frames, size_t size, const void *interrupted)
{
    KEEP_ERRNO;
    void *addresses[MOST_FRAMES];
    const int count = backtrace(addresses, MOST_FRAMES);
    int first = 0;
    while (interrupted != NULL && first < count && addresses[first] != interrupted)
        first++;
    size_t used = 0;
    frames[0] = '\0';
    for (int i = first; i < count; i++) {
        const Module *module = hook_caller_is_library(addresses[i]) ? NULL : module_at(addresses[i], NULL);
        if (module == NULL || strpbrk(module_path(module), "\t\n") != NULL)
            continue;
        const size_t length =
            (size_t)snprintf(frames + used, size - used, "%s+0x%" PRIxPTR "\t", module_path(module),
                             (uintptr_t)addresses[i] - module->l_addr - 1);
        if (length >= size - used)
            break;
        used += length;
    }
    frames[used] = '\0';
}
