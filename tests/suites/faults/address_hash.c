/* A table keyed by address ignores collisions, which depend on where the program is loaded. */
#include "suite.h"

enum { BUCKETS = 13 };

static size_t bucket_of(const void *object)
{
    return (uintptr_t)object / sizeof object % BUCKETS;
}

TEST(keeps_both_objects)
{
    static const int global = 1;
    const int local = 2;
    const int *table[BUCKETS] = {0};
    table[bucket_of(&global)] = &global;
    table[bucket_of(&local)] = &local;
    EXPECT(table[bucket_of(&global)] == &global);
}

int main(void)
{
    return RUN_SUITE("registry", MEMBER(keeps_both_objects));
}
