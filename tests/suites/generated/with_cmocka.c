/* CMocka has no cases and no loops. `inner` holds for the tests that follow it. */
#include "steps.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static int step(const char *name)
{
    const Request request = steps_call(name);
    /* Unlike fail_msg() in CMocka 1.1.5, this gets its text into the reports. */
    if (request == DO_FAIL)
        _assert_true(0, steps_message(), __FILE__, __LINE__);
    if (request == DO_SKIP)
        skip();
    return request == DO_REFUSE ? -1 : 0;
}

#define DEFINE(number)                        \
    static void t##number(void **state)       \
    {                                         \
        (void)state;                          \
        step(__func__);                       \
    }                                         \
    static int setup##number(void **state)    \
    {                                         \
        (void)state;                          \
        return step(__func__);                \
    }                                         \
    static int teardown##number(void **state) \
    {                                         \
        (void)state;                          \
        return step(__func__);                \
    }
#define TEST(number) cmocka_unit_test(t##number),
#define SETUP(number) setup##number,
#define TEARDOWN(number) teardown##number,

EACH_NUMBER(DEFINE)

static const struct CMUnitTest tests[] = {EACH_NUMBER(TEST)};
static const CMFixtureFunction setups[] = {EACH_NUMBER(SETUP)};
static const CMFixtureFunction teardowns[] = {EACH_NUMBER(TEARDOWN)};

typedef struct Pair {
    CMFixtureFunction setup;
    CMFixtureFunction teardown;
} Pair;

typedef struct Group {
    const char *name;
    Pair outer;
    Pair inner;
    struct CMUnitTest entries[STEP_COUNT];
    size_t count;
} Group;

static Pair pair_of(const Word *word)
{
    return (Pair){word->first >= 0 ? setups[word->first] : NULL,
                  word->second >= 0 ? teardowns[word->second] : NULL};
}

static void add_test(Group *group, int number)
{
    struct CMUnitTest *entry = &group->entries[group->count++];
    *entry = tests[number];
    entry->setup_func = group->inner.setup;
    entry->teardown_func = group->inner.teardown;
}

static int run(const Group *group)
{
    const int failures = _cmocka_run_group_tests(group->name, group->entries, group->count,
                                                 group->outer.setup, group->outer.teardown);
    steps_result("returned %d\n", failures);
    return failures;
}

int main(void)
{
    steps_begin();
    Group group = {0};
    int failures = 0;
    for (Word word; steps_next_word(&word);) {
        if (steps_word_is(&word, "suite"))
            group = (Group){.name = word.name};
        else if (steps_word_is(&word, "outer"))
            group.outer = pair_of(&word);
        else if (steps_word_is(&word, "inner"))
            group.inner = pair_of(&word);
        else if (steps_word_is(&word, "test"))
            add_test(&group, word.first);
        else if (steps_word_is(&word, "run"))
            failures += run(&group);
    }
    return steps_end(failures);
}
