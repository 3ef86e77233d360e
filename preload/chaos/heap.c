/* glibc's M_PERTURB does the filling, except for the small blocks of its per-thread cache: hooks fill those.
 */
#include "preload/chaos/heap.h"

#include "preload/base/key.h"
#include "preload/base/vector.h"
#include "preload/hooking/hooks.h"
#include "preload/hooking/segments.h"

#include <malloc.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum {
    LARGEST_CACHED = 1040,
    /* A block this large may be meant to stay mostly untouched, and filling it could exhaust the machine. */
    LARGEST_FILLED = 16 << 20,
    /* glibc keeps its links here, and the mark by which it notices a second free(). */
    FREE_BLOCK_HEAD = 2 * sizeof(void *),
    SCATTERED_BLOCKS = 256,
};

static struct {
    void *(*malloc)(size_t size);
    void *(*calloc)(size_t count, size_t size);
    void *(*realloc)(void *block, size_t size);
    void (*free)(void *block);
} real;

/* For freed memory, and its complement for fresh memory. 0 while the mode is off. */
static atomic_int freed_byte;
static void *scattered[SCATTERED_BLOCKS];

static bool suspend_filling(size_t size)
{
    return size > LARGEST_FILLED && freed_byte != 0 && mallopt(M_PERTURB, 0) == 1;
}

static void *resume_filling(bool was_suspended, void *block)
{
    if (was_suspended)
        mallopt(M_PERTURB, freed_byte);
    return block;
}

static void *on_malloc(size_t size)
{
    const bool is_suspended = suspend_filling(size);
    void *block = resume_filling(is_suspended, real.malloc(size));
    const int byte = freed_byte;
    if (block != NULL && byte != 0 && size <= LARGEST_CACHED)
        memset(block, ~byte, size);
    return block;
}

static void *on_calloc(size_t count, size_t size)
{
    const bool is_suspended = suspend_filling(count * size);
    return resume_filling(is_suspended, real.calloc(count, size));
}

static void *on_realloc(void *block, size_t size)
{
    const int byte = freed_byte;
    const size_t kept = byte != 0 ? malloc_usable_size(block) : 0;
    const bool is_suspended = suspend_filling(size);
    char *grown = resume_filling(is_suspended, real.realloc(block, size));
    if (grown != NULL && byte != 0 && kept < size && size <= LARGEST_FILLED)
        memset(grown + kept, ~byte, size - kept);
    return grown;
}

static void on_free(void *block)
{
    const int byte = freed_byte;
    const size_t size = byte != 0 ? malloc_usable_size(block) : 0;
    if (size > FREE_BLOCK_HEAD && size <= LARGEST_CACHED)
        memset((char *)block + FREE_BLOCK_HEAD, byte, size - FREE_BLOCK_HEAD);
    real.free(block);
}

/* Leaves holes of many sizes, which the allocator hands out again in the order of their making. */
static void scatter(uint64_t *random)
{
    for (size_t i = 0; i < SCATTERED_BLOCKS; i++) {
        const size_t largest = (size_t)32 << random_next(random) % 6;
        scattered[i] = real.malloc(1 + random_next(random) % largest);
    }
    for (size_t i = 0; i < SCATTERED_BLOCKS / 2; i++) {
        void **chosen = &scattered[random_next(random) % SCATTERED_BLOCKS];
        on_free(*chosen);
        *chosen = NULL;
    }
}

/* Under valgrind a filled block would count as initialised, and so hide what it is there to find. */
static bool allocator_is_glibc(void)
{
    const Module *owner = module_defining("malloc");
    for (const Module *module = module_first(); module != NULL; module = module->l_next) {
        if (module_is_called(module, "vgpreload"))
            return false;
    }
    return owner != NULL && owner == module_libc();
}

static void place_hooks(void)
{
    const Hook hooks[] = {
        {"malloc", (Code)on_malloc, &real.malloc},
        {"calloc", (Code)on_calloc, &real.calloc},
        {"realloc", (Code)on_realloc, &real.realloc},
        {"free", (Code)on_free, &real.free},
    };
    hooks_place(HOOK_HEAP, hooks, COUNT_OF(hooks));
}

void heap_prepare(void)
{
    if (allocator_is_glibc())
        place_hooks();
}

void heap_begin(uint64_t seed)
{
    if (!allocator_is_glibc())
        return;
    place_hooks();
    /* Neither byte is 0, which is what careless code gets away with. */
    freed_byte = (int)(1 + random_next(&seed) % 254);
    mallopt(M_PERTURB, freed_byte);
    scatter(&seed);
}

void heap_describe(Text *text)
{
    if (freed_byte != 0)
        text_printf(text, "fresh heap filled with 0x%02x and freed heap with 0x%02x", 255 - freed_byte,
                    freed_byte);
    else
        text_add(text, "the heap as it is, as the allocator is not glibc's");
}

void heap_end(void)
{
    if (atomic_exchange(&freed_byte, 0) == 0)
        return;
    const char *own_choice = getenv("MALLOC_PERTURB_");
    mallopt(M_PERTURB, own_choice == NULL ? 0 : (int)strtol(own_choice, NULL, 0));
    for (size_t i = 0; i < SCATTERED_BLOCKS; i++) {
        real.free(scattered[i]);
        scattered[i] = NULL;
    }
}
