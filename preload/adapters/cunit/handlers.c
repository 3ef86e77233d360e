#include "preload/adapters/cunit/handlers.h"

#include "preload/base/vector.h"

typedef struct HeldTest {
    CU_Test *test;
    CU_FailureRecord *first_failure;
    CU_FailureRecord *last_failure;
} HeldTest;

Handlers program_handlers;

static Vector(HeldTest) held;

/* The getters and setters differ only in the type of the handler. */
static Code get(size_t getter)
{
    return ((Code(*)(void))cunit_adapter.symbols[getter].address)();
}

static void set(size_t setter, Code handler)
{
    ((void (*)(Code))cunit_adapter.symbols[setter].address)(handler);
}

static Code take_over(size_t getter, size_t setter, Code ours, Code known)
{
    const Code found = get(getter);
    set(setter, ours);
    return found != ours ? found : known;
}

#define TAKE_OVER(member, NAME)                                     \
    (program_handlers.member = (__typeof__(ours->member))take_over( \
         CUNIT_GET_##NAME, CUNIT_SET_##NAME, (Code)ours->member, (Code)program_handlers.member))

void handlers_take_over(const Handlers *ours)
{
    TAKE_OVER(suite_start, SUITE_START);
    TAKE_OVER(test_start, TEST_START);
    TAKE_OVER(test_complete, TEST_COMPLETE);
    TAKE_OVER(suite_complete, SUITE_COMPLETE);
    TAKE_OVER(all_complete, ALL_COMPLETE);
}

void handlers_give_back(const Handlers *ours)
{
    handlers_take_over(ours);
    set(CUNIT_SET_SUITE_START, (Code)program_handlers.suite_start);
    set(CUNIT_SET_TEST_START, (Code)program_handlers.test_start);
    set(CUNIT_SET_TEST_COMPLETE, (Code)program_handlers.test_complete);
    set(CUNIT_SET_SUITE_COMPLETE, (Code)program_handlers.suite_complete);
    set(CUNIT_SET_ALL_COMPLETE, (Code)program_handlers.all_complete);
}

void handlers_hold_test(CU_Test *test, CU_FailureRecord *failures)
{
    HeldTest entry = {test, failures, failures};
    while (entry.last_failure != NULL && entry.last_failure->next != NULL)
        entry.last_failure = entry.last_failure->next;
    vector_add(&held, entry);
}

static void release_test(const HeldTest *entry, CU_Suite *suite)
{
    /* A handler takes all failures to the end of the list for the test's. */
    CU_FailureRecord *later = NULL;
    if (entry->last_failure != NULL) {
        later = entry->last_failure->next;
        entry->last_failure->next = NULL;
    }
    if (program_handlers.test_start != NULL)
        program_handlers.test_start(entry->test, suite);
    if (program_handlers.test_complete != NULL)
        program_handlers.test_complete(entry->test, suite, entry->first_failure);
    if (entry->last_failure != NULL)
        entry->last_failure->next = later;
}

void handlers_release_tests(CU_Suite *suite)
{
    VECTOR_EACH (entry, &held)
        release_test(entry, suite);
    vector_release(&held);
}

void handlers_discard_tests(void)
{
    held.count = 0;
}
