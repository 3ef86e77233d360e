#include "preload/runner/debugger.h"

#include "preload/chaos/breakpoints.h"
#include "preload/contract/debugger_request.h"
#include "preload/ipc/client.h"
#include "preload/linux/process.h"
#include "preload/runner/adapter.h"
#include "preload/runner/crash_sample.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#if defined(__x86_64__)
typedef uint8_t Instruction;
#define TRAP 0xcc
#define TRAP_ADDRESS(context) ((uintptr_t)(context)->uc_mcontext.gregs[REG_RIP] - 1)
#define RESUME_AT(context, address) ((context)->uc_mcontext.gregs[REG_RIP] = (greg_t)(address))
#elif defined(__aarch64__)
typedef uint32_t Instruction;
#define TRAP 0xd4200000
#define TRAP_ADDRESS(context) ((uintptr_t)(context)->uc_mcontext.pc)
#define RESUME_AT(context, address) ((context)->uc_mcontext.pc = (address))
#else
typedef uint8_t Instruction;
#define TRAP 0
#define TRAP_ADDRESS(context) ((void)(context), (uintptr_t)0)
#define RESUME_AT(context, address) ((void)0)
#endif

enum { MOST_BREAKPOINTS = 8 };

typedef struct Breakpoint {
    uintptr_t address;
    Instruction displaced;
} Breakpoint;

static Breakpoint breakpoints[MOST_BREAKPOINTS];
static size_t breakpoint_count;

/* Yama lets only an ancestor attach, or a descendant of the process that is named here. */
static void name_tracer(void)
{
    prctl(PR_SET_PTRACER, (unsigned long)debugger_listener(), 0, 0, 0);
}

void debugger_allow(void)
{
    static bool follows_forks;
    if (debugger_listener() == 0)
        return;
    name_tracer();
    if (!follows_forks)
        follows_forks = pthread_atfork(NULL, NULL, name_tracer) == 0;
}

void debugger_offer(void)
{
    if (debugger_listener() == 0 || !process_runs_the_test() || client_channel()->progress.is_muted)
        return;
    sigset_t mask;
    signal_block_all(&mask);
    /* A debugger would take them for the program's own traps. */
    breakpoints_remove();
    name_tracer();
    debugger_request(getpid(), gettid());
    sigprocmask(SIG_SETMASK, &mask, NULL);
}

/* As a debugger does it, so that the page stays executable for other threads. */
static bool write_instruction(uintptr_t address, Instruction instruction)
{
    const int memory = open("/proc/self/mem", O_WRONLY | O_CLOEXEC);
    if (memory < 0)
        return false;
    const bool is_written =
        pwrite(memory, &instruction, sizeof instruction, (off_t)address) == sizeof instruction;
    close(memory);
    return is_written;
}

void debugger_break_at(void *function)
{
    if (debugger_listener() == 0 || function == NULL || TRAP == 0 || breakpoint_count == MOST_BREAKPOINTS)
        return;
    Breakpoint breakpoint = {.address = (uintptr_t)function};
    memcpy(&breakpoint.displaced, function, sizeof breakpoint.displaced);
    if (breakpoint.displaced != TRAP && write_instruction(breakpoint.address, TRAP))
        breakpoints[breakpoint_count++] = breakpoint;
}

bool debugger_take_breakpoint(ucontext_t *context)
{
    for (const Breakpoint *point = breakpoints; point < breakpoints + breakpoint_count; point++) {
        if (point->address != TRAP_ADDRESS(context) || !write_instruction(point->address, point->displaced))
            continue;
        RESUME_AT(context, point->address);
        debugger_offer();
        return true;
    }
    return false;
}
