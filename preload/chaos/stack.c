#include "preload/chaos/stack.h"

#include "preload/base/key.h"
#include "preload/contract/variables.h"

#include <alloca.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/resource.h>

enum { MOST_FILLED = 256 * 1024, SMALL_STACK = 64 * 1024, LARGEST_KNOWN_STACK = 8 * 1024 * 1024 };

/* Near the top of the first thread's stack. */
extern void *__libc_stack_end;

static atomic_bool is_on;
static atomic_int fill_byte;

/* 1 and 0xFF are favoured: compiled code may treat only 1 as true, and -1 is the usual error value. */
static int choose_byte(uint64_t seed)
{
    const uint64_t kind = random_next(&seed) % 8;
    return kind < 2 ? 1 : kind == 2 ? UINT8_MAX : (int)(1 + random_next(&seed) % UINT8_MAX);
}

void stack_begin(uint64_t seed)
{
    fill_byte = getenv(VARIABLE_STACK_ZEROS) != NULL ? 0 : choose_byte(seed);
    is_on = true;
}

void stack_describe(Text *text)
{
    text_printf(text, "unused stack filled with 0x%02x", fill_byte);
}

void stack_end(void)
{
    is_on = false;
}

bool stack_is_on(void)
{
    return is_on;
}

/* A quarter, since arguments, variables and thread-local data take an unknown share. */
static size_t safe_part_of(size_t unused)
{
    return unused < SMALL_STACK ? 0 : unused / 4 < MOST_FILLED ? unused / 4 : MOST_FILLED;
}

size_t stack_room_here(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_STACK, &limit) != 0)
        return 0;
    const size_t size = limit.rlim_cur < LARGEST_KNOWN_STACK ? limit.rlim_cur : LARGEST_KNOWN_STACK;
    const size_t used = (uintptr_t)__libc_stack_end - (uintptr_t)__builtin_frame_address(0);
    /* The size of any other stack is not known. */
    return used < size ? safe_part_of(size - used) : 0;
}

size_t stack_room_in_thread(const pthread_attr_t *attributes)
{
    pthread_attr_t usual;
    pthread_attr_init(&usual);
    size_t size = 0;
    pthread_attr_getstacksize(attributes != NULL ? attributes : &usual, &size);
    pthread_attr_destroy(&usual);
    return safe_part_of(size);
}

/* It calls nothing, so that its own frame hides as few bytes as can be. */
__attribute__((noinline, no_sanitize_address)) void stack_fill(size_t size)
{
    const uint64_t word = (uint64_t)fill_byte * (UINT64_MAX / 255);
    volatile uint64_t *bottom = alloca(size);
    for (size_t i = size / sizeof word; i-- > 0;)
        bottom[i] = word;
}
