/* Breaks a tie by address, and expects the order of creation. */
#include "suite.h"

typedef struct Timer {
    int due;
    char label[140];
} Timer;

static const Timer *earlier(const Timer *first, const Timer *second)
{
    if (first->due != second->due)
        return first->due < second->due ? first : second;
    return (uintptr_t)first < (uintptr_t)second ? first : second;
}

TEST(fire_in_order)
{
    Timer *first = malloc(sizeof *first);
    Timer *second = malloc(sizeof *second);
    first->due = second->due = 10;
    const bool is_in_order = earlier(first, second) == first;
    free(first);
    free(second);
    EXPECT(is_in_order);
}

int main(void)
{
    return RUN_SUITE("timers", MEMBER(fire_in_order));
}
