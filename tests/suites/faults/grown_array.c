/* Grows an array of counts without clearing the new part. */
#include "suite.h"

TEST(grows_on_demand)
{
    int *small = calloc(100, sizeof *small);
    int *counts = realloc(small, 200 * sizeof *counts);
    const int count = ++counts[150];
    free(counts);
    EXPECT(count == 1);
}

int main(void)
{
    return RUN_SUITE("histogram", MEMBER(grows_on_demand));
}
