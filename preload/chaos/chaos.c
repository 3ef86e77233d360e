#include "preload/chaos/chaos.h"

#include "preload/chaos/heap.h"
#include "preload/chaos/load_processes.h"
#include "preload/chaos/threads.h"
#include "preload/policy/settings.h"
#include "preload/support/key.h"

#include <errno.h>

static unsigned active;

void chaos_begin(unsigned modes, uint64_t seed)
{
    chaos_end();
    const int saved_errno = errno;
    active = modes;
    /* A seed of its own for each mode, which so makes the same choices with or without the others. */
    if (modes & CHAOS_HEAP)
        heap_begin(key_mix(seed, CHAOS_HEAP));
    if (modes & CHAOS_CPU)
        load_processes_start(key_mix(seed, CHAOS_CPU));
    if (modes & CHAOS_SCHED)
        threads_begin(key_mix(seed, CHAOS_SCHED));
    errno = saved_errno;
}

void chaos_end(void)
{
    const int saved_errno = errno;
    if (active & CHAOS_SCHED)
        threads_end();
    if (active & CHAOS_CPU)
        load_processes_stop();
    if (active & CHAOS_HEAP)
        heap_end();
    active = 0;
    errno = saved_errno;
}
