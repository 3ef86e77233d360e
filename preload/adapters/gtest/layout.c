#include "preload/adapters/gtest/layout.h"

enum { MOST_MUTEX_WORDS = 16, VECTOR_WORDS = 3 };

static size_t fields_offset;

static bool has_failed(const void *result)
{
    const Symbol *failed = &gtest_symbols[GTEST_HAS_FAILED];
    if (failed->address != NULL && !failed->is_altered)
        return ((bool (*)(const void *))failed->address)(result);
    return !((bool (*)(const void *))gtest_symbols[GTEST_HAS_PASSED].address)(result);
}

/* GoogleTest is shown a result with one failure at each offset in turn, and says where it sees it. */
bool gtest_layout_learn(void)
{
    const Part failure = {.type = PART_FAILURE};
    /* Two neighbouring words differ only at `word`, so a vector that starts elsewhere is empty. */
    for (size_t word = 0; word < MOST_MUTEX_WORDS; word++) {
        const Part *trial[MOST_MUTEX_WORDS + VECTOR_WORDS];
        for (size_t i = 0; i < MOST_MUTEX_WORDS + VECTOR_WORDS; i++)
            trial[i] = i <= word ? &failure : &failure + 1;
        if (has_failed((const void *)trial)) {
            fields_offset = word * sizeof(void *);
            return true;
        }
    }
    return false;
}

bool gtest_suite_is_sound(const TestSuite *suite)
{
    if (suite->tests.end - suite->tests.begin != suite->order.end - suite->order.begin)
        return false;
    for (TestInfo *const *test = suite->tests.begin; test < suite->tests.end; test++) {
        if ((*test)->suite_name.length != suite->name.length || (*test)->factory == NULL)
            return false;
    }
    return true;
}

ResultFields *result_fields(const TestResult *result)
{
    return (ResultFields *)((uintptr_t)result + fields_offset);
}
