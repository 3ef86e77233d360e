#include "preload/base/key.h"

#include "preload/base/clock.h"

#include <string.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <unistd.h>

/* SplitMix64. */
uint64_t random_next(uint64_t *state)
{
    uint64_t value = *state += UINT64_C(0x9E3779B97F4A7C15);
    value = (value ^ (value >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    value = (value ^ (value >> 27)) * UINT64_C(0x94D049BB133111EB);
    return value ^ (value >> 31);
}

uint64_t random_seed(void)
{
    uint64_t seed = 0;
    /* From glibc 2.41, getrandom() would map a page in the program and leave state there. */
    if (syscall(SYS_getrandom, &seed, sizeof seed, GRND_NONBLOCK) != (long)sizeof seed)
        seed = key_mix((Key)clock_wall(), (uint64_t)getpid());
    return seed;
}

Key key_mix(Key key, uint64_t value)
{
    uint64_t state = (key << 23 | key >> 41) ^ value;
    const uint64_t mixed = random_next(&state);
    return mixed == 0 ? 1 : mixed;
}

Key key_of_bytes(const void *bytes, size_t length)
{
    const unsigned char *at = bytes;
    Key key = key_mix(0, length);
    for (; length >= sizeof(uint64_t); length -= sizeof(uint64_t), at += sizeof(uint64_t)) {
        uint64_t word = 0;
        __builtin_memcpy(&word, at, sizeof word);
        key = key_mix(key, word);
    }
    uint64_t rest = 0;
    while (length > 0)
        rest = rest << 8 | at[--length];
    return key_mix(key, rest);
}

Key key_of(const char *string)
{
    return key_of_bytes(string, strlen(string));
}
