#include "preload/chaos/chaos.h"

#include "preload/policy/settings.h"
#include "preload/support/key.h"

#include <malloc.h>

static unsigned active;

void chaos_begin(unsigned modes, uint64_t seed)
{
    active = modes;
    if (modes & CHAOS_HEAP)
        mallopt(M_PERTURB, (int)(random_next(&seed) % 255 + 1));
}

void chaos_end(void)
{
    if (active & CHAOS_HEAP)
        mallopt(M_PERTURB, 0);
    active = 0;
}
