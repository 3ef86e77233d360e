/* Sound uses of the heap, which chaos must leave passing. */
#include "suite.h"

#include <malloc.h>
#include <sys/mman.h>

static bool holds_only(const unsigned char *bytes, size_t size, unsigned char value)
{
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] != value)
            return false;
    }
    return true;
}

TEST(calloc_clears)
{
    free(NULL);
    for (size_t size = 1; size < 300000; size = size * 3 / 2 + 1) {
        unsigned char *block = calloc(size, 1);
        const bool is_clear = holds_only(block, size, 0);
        free(block);
        EXPECT(is_clear);
    }
}

TEST(realloc_keeps)
{
    unsigned char *block = NULL;
    size_t used = 0;
    for (size_t size = 1; size < 300000; size = size * 3 / 2 + 1) {
        unsigned char *grown = realloc(block, size);
        EXPECT(grown != NULL && holds_only(grown, used < size ? used : size, 42));
        block = grown;
        used = malloc_usable_size(block);
        memset(block, 42, used);
    }
    free(block);
}

TEST(huge_blocks_stay_untouched)
{
    const size_t size = (size_t)256 << 20;
    char *blocks[] = {malloc(size), calloc(size, 1)};
    for (int i = 0; i < 2; i++) {
        char *middle = blocks[i] + size / 2;
        unsigned char is_resident = 1;
        mincore(middle - (uintptr_t)middle % (uintptr_t)getpagesize(), 1, &is_resident);
        free(blocks[i]);
        EXPECT((is_resident & 1) == 0);
    }
}

int main(void)
{
    return RUN_SUITE("memory", MEMBER(calloc_clears), MEMBER(realloc_keeps),
                     MEMBER(huge_blocks_stay_untouched));
}
