#include "scribble.h"

#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { MOST_PAGES = 2048, PAGES_AT_ONCE = 1024, HEADER_SIZE = 96, MOST_STROKES = 12, LENGTH_BITS = 7 };

/* Only pages in use, so that a stroke hits something. */
typedef struct Pages {
    unsigned char *starts[MOST_PAGES];
    size_t count;
    size_t size;
    _Atomic uint32_t *writes; /* a copy on the stack, which no scribble reaches */
} Pages;

static _Atomic uint32_t *write_counter;

void scribble_count_in(_Atomic uint32_t *counter)
{
    write_counter = counter;
}

static void add_pages(Pages *pages, uintptr_t start, uintptr_t end)
{
    unsigned char residence[PAGES_AT_ONCE];
    for (; start < end; start += PAGES_AT_ONCE * pages->size) {
        const size_t left = (end - start) / pages->size;
        const size_t count = left < PAGES_AT_ONCE ? left : PAGES_AT_ONCE;
        if (mincore((void *)start, count * pages->size, residence) != 0)
            abort();
        for (size_t i = 0; i < count && pages->count < MOST_PAGES; i++) {
            if ((residence[i] & 1) != 0)
                pages->starts[pages->count++] = (unsigned char *)(start + i * pages->size);
        }
    }
}

static void find_pages(Pages *pages, const char *permissions, const void *spared)
{
    pages->count = 0;
    pages->writes = write_counter;
    pages->size = (size_t)sysconf(_SC_PAGESIZE);
    FILE *maps = fopen("/proc/self/maps", "r");
    if (maps == NULL)
        abort();
    for (char line[BUFSIZ]; fgets(line, sizeof line, maps) != NULL;) {
        char *rest = NULL;
        const uintptr_t start = strtoull(line, &rest, 16);
        const uintptr_t end = strtoull(rest + 1, &rest, 16);
        if (strncmp(rest + 1, permissions, strlen(permissions)) == 0 && start != (uintptr_t)spared &&
            strstr(rest, "[stack]") == NULL)
            add_pages(pages, start, end);
    }
    fclose(maps);
}

static size_t below(uint64_t *state, size_t bound)
{
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (size_t)(*state >> 33) % bound;
}

/* Zeroes and ones do more harm than noise, because they look like real values. */
static void scribble(const Pages *pages, uint64_t state)
{
    below(&state, 1);
    for (size_t strokes = 1 + below(&state, MOST_STROKES); strokes > 0 && pages->count > 0; strokes--) {
        volatile unsigned char *page = pages->starts[below(&state, pages->count)];
        const size_t start = below(&state, below(&state, 4) > 0 ? HEADER_SIZE : pages->size);
        const size_t end = start + ((size_t)1 << below(&state, LENGTH_BITS));
        const size_t ink = below(&state, 4);
        ++*pages->writes;
        for (size_t at = start; at < end && at < pages->size; at++)
            page[at] = (unsigned char)(ink < 3 ? ink - 1 : below(&state, UINT8_MAX));
    }
}

void scribble_on_shared_memory(uint64_t seed, const void *spared)
{
    Pages pages;
    find_pages(&pages, "rw-s", spared);
    scribble(&pages, seed);
}

void fill_shared_memory(unsigned char byte, const void *spared)
{
    Pages pages;
    find_pages(&pages, "rw-s", spared);
    for (size_t i = 0; i < pages.count; i++) {
        ++*pages.writes;
        memset(pages.starts[i], byte, pages.size);
    }
}

void poke_each_shared_page(uint32_t offset, uint32_t word, const void *spared)
{
    Pages pages;
    find_pages(&pages, "rw-s", spared);
    for (size_t i = 0; i < pages.count; i++) {
        ++*pages.writes;
        memcpy(pages.starts[i] + offset, &word, sizeof word);
    }
}

void scribble_on_private_memory(uint64_t seed)
{
    Pages pages;
    find_pages(&pages, "rw-p", NULL);
    /* Check's handlers would signal whatever process group its spoilt memory names. */
    signal(SIGALRM, SIG_DFL);
    signal(SIGINT, SIG_DFL);
    signal(SIGTERM, SIG_DFL);
    alarm(1);
    scribble(&pages, seed);
}
