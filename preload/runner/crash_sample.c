#include "preload/runner/crash_sample.h"

#include "preload/ipc/client.h"
#include "preload/ipc/session.h"

#include <string.h>
#include <unistd.h>

/* The supervisor has had time to collect a sample of this age. */
#define OLD_AGE (2 * SECOND)

enum { MOST_WAITS = 1000 };

static void read_registers(ThreadSample *thread, const ucontext_t *context)
{
#if defined(__x86_64__)
    static const int order[] = {REG_RAX, REG_RDX, REG_RCX, REG_RBX, REG_RSI, REG_RDI,
                                REG_RBP, REG_RSP, REG_R8,  REG_R9,  REG_R10, REG_R11,
                                REG_R12, REG_R13, REG_R14, REG_R15, REG_RIP};
    for (size_t i = 0; i <= PROGRAM_COUNTER; i++)
        thread->registers[i] = (uint64_t)context->uc_mcontext.gregs[order[i]];
#elif defined(__aarch64__)
    memcpy(thread->registers, context->uc_mcontext.regs, sizeof context->uc_mcontext.regs);
    thread->registers[STACK_POINTER] = context->uc_mcontext.sp;
    thread->registers[PROGRAM_COUNTER] = context->uc_mcontext.pc;
#else
    (void)thread, (void)context;
#endif
}

/* The channel's earlier sample gives way first, so that it never has two. NULL when all are in use. */
static StackSample *claim(uint32_t channel, Nanoseconds now)
{
    StackSample *samples = session.shared->stack_samples;
    for (int takes_any = 0; takes_any <= 1; takes_any++) {
        for (StackSample *sample = samples; sample < samples + STACK_SAMPLE_COUNT; sample++) {
            Nanoseconds claimed = sample->claimed;
            const bool is_free =
                takes_any ? claimed == 0 || claimed < now - OLD_AGE
                          : claimed != 0 && sample->finished == claimed && sample->channel == channel;
            if (is_free && atomic_compare_exchange_strong(&sample->claimed, &claimed, now))
                return sample;
        }
    }
    return NULL;
}

static size_t copy_stack(char *bytes, const ucontext_t *context)
{
    const size_t maps_size = maps_read("/proc/self/maps", bytes, LARGEST_STACK_SAMPLE / 2);
    if (maps_size == 0)
        return 0;
    ThreadSample thread = {0};
    read_registers(&thread, context);
    thread_sample_find_stack(&thread, bytes, LARGEST_STACK_SAMPLE - maps_size - sizeof thread);
    char *stack = mempcpy(bytes + maps_size, &thread, sizeof thread);
    if (thread.stack_size > 0)
        memcpy(stack, (const void *)(uintptr_t)thread.stack_start, (size_t)thread.stack_size);
    return maps_size + sizeof thread + (size_t)thread.stack_size;
}

bool process_runs_the_test(void)
{
    const Channel *channel = client_channel();
    return client_is_ours() || (channel != NULL && channel->progress.in_child && getppid() == client_owner());
}

void crash_sample_take(const ucontext_t *context, bool is_fatal)
{
    static atomic_bool is_busy;
    /* Another thread has crashed first, and this one must not end the process under it. */
    if (atomic_exchange(&is_busy, true)) {
        for (int waits = 0; is_busy && waits < MOST_WAITS; waits++)
            clock_sleep(MILLISECOND);
        return;
    }
    const Nanoseconds now = clock_now();
    StackSample *sample = claim(client_channel_index(), now);
    if (sample != NULL) {
        sample->channel = client_channel_index();
        sample->is_fatal = is_fatal;
        sample->length = copy_stack(sample->bytes, context);
        sample->finished = now;
    }
    is_busy = false;
}
