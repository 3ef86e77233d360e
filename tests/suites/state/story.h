/* A story is what main() prepares and one test that depends on it. The first argument names the story. */
#ifndef STORY_H
#define STORY_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct Story {
    const char *name;
    void (*prepare)(void);
    void (*test)(void);
} Story;

/* The status for a machine that cannot set the story up. */
enum { NOT_POSSIBLE = 77 };

static const Story *story;

static inline long attempt(void)
{
    const char *number = getenv("REPEAT_CURRENT_ATTEMPT");
    return number != NULL ? strtol(number, NULL, 10) : 1;
}

static inline void need(bool condition)
{
    if (!condition)
        exit(NOT_POSSIBLE);
}

static inline void tell(void **state)
{
    (void)state;
    story->test();
    const char *flake = getenv("FAIL_IN");
    assert_false(flake != NULL && strtol(flake, NULL, 10) == attempt());
}

static inline int run_story(const Story *stories, const char *name)
{
    for (story = stories; strcmp(story->name, name) != 0;)
        story++;
    if (story->prepare != NULL)
        story->prepare();
    const struct CMUnitTest tests[] = {cmocka_unit_test(tell)};
    return cmocka_run_group_tests_name("story", tests, NULL, NULL);
}

#endif
