#include "preload/runner/order.h"

#include "preload/contract/variables.h"
#include "preload/runner/attempt.h"

#include <stdlib.h>
#include <string.h>

static void swap(void *items, size_t first, size_t second, size_t size)
{
    char *one = (char *)items + first * size;
    char *other = (char *)items + second * size;
    for (size_t i = 0; i < size; i++) {
        const char byte = one[i];
        one[i] = other[i];
        other[i] = byte;
    }
}

static bool test_has_id(const void *item, const char *id)
{
    return strcmp((*(const PlanTest *const *)item)->id, id) == 0;
}

static bool case_holds(const void *item, const char *id)
{
    const PlanCase *owner = *(const PlanCase *const *)item;
    for (size_t i = 0; i < owner->test_count; i++) {
        if (strcmp(owner->tests[i].id, id) == 0)
            return true;
    }
    return false;
}

/*
 * A shuffle sorts by a hash of the seed and the name. So leaving tests out keeps the order of the others, and
 * a failing order can be cut down to its culprits under the same seed.
 */
typedef struct Items {
    void *all;
    size_t size;
    Key (*key_of_item)(const void *item);
    bool (*leads_to)(const void *item, const char *id);
} Items;

static Key key_of_test(const void *item)
{
    return (*(const PlanTest *const *)item)->key;
}

static Key key_of_case(const void *item)
{
    return key_of((*(const PlanCase *const *)item)->id);
}

static Key rank(const Items *items, size_t index)
{
    return attempt_random_for(items->key_of_item((const char *)items->all + index * items->size));
}

static void sift_down(const Items *items, size_t parent, size_t count)
{
    for (size_t child; (child = 2 * parent + 1) < count; parent = child) {
        child += child + 1 < count && rank(items, child + 1) > rank(items, child);
        if (rank(items, parent) >= rank(items, child))
            return;
        swap(items->all, parent, child, items->size);
    }
}

/* Heapsort, because qsort() takes memory from the program's heap. */
static void shuffle(const Items *items, size_t count)
{
    for (size_t i = count / 2; i-- > 0;)
        sift_down(items, i, count);
    while (count-- > 1) {
        swap(items->all, 0, count, items->size);
        sift_down(items, 0, count);
    }
}

static void order(const Items *items, size_t count)
{
    if (!attempt_shuffles())
        return;
    const char *last = getenv(VARIABLE_RUNS_LAST);
    if (last == NULL)
        shuffle(items, count);
    for (size_t i = 0; last != NULL && i + 1 < count; i++) {
        if (items->leads_to((const char *)items->all + i * items->size, last))
            swap(items->all, i, i + 1, items->size);
    }
}

void order_cases(const PlanCase **cases, size_t count)
{
    order(&(Items){cases, sizeof(const PlanCase *), key_of_case, case_holds}, count);
}

void order_tests(const PlanTest **tests, size_t count)
{
    order(&(Items){tests, sizeof(const PlanTest *), key_of_test, test_has_id}, count);
}
