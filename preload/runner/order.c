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

static void order(void *items, size_t count, size_t size, bool (*leads_to)(const void *item, const char *id))
{
    if (!attempt_shuffles())
        return;
    const char *last = getenv(VARIABLE_RUNS_LAST);
    for (size_t i = 0; last != NULL && i + 1 < count; i++) {
        if (leads_to((const char *)items + i * size, last))
            swap(items, i, i + 1, size);
    }
    for (; last == NULL && count > 1; count--)
        swap(items, count - 1, attempt_random() % count, size);
}

void order_cases(const PlanCase **cases, size_t count)
{
    order(cases, count, sizeof(const PlanCase *), case_holds);
}

void order_tests(const PlanTest **tests, size_t count)
{
    order(tests, count, sizeof(const PlanTest *), test_has_id);
}
