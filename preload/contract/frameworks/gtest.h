#ifndef REPEAT_CONTRACT_FRAMEWORKS_GTEST_H
#define REPEAT_CONTRACT_FRAMEWORKS_GTEST_H

#include "preload/contract/frameworks/framework.h"

enum {
    GTEST_RUN_ALL,
    GTEST_ON_ITERATION_START,
    GTEST_ON_SUITE_START,
    GTEST_ON_TEST_START,
    GTEST_ON_PART,
    GTEST_ON_TEST_END,
    GTEST_ON_SUITE_END,
    GTEST_REPEATER_TABLE,
    GTEST_RUN_TEST,
    /* Either will do; the compiler may have inlined the other. */
    GTEST_HAS_FAILED,
    GTEST_HAS_PASSED,
    /* Each release has one of these two. */
    GTEST_ADD_PART,
    GTEST_ADD_PART_WITH_VIEW,
    /* The linker may have dropped these. */
    GTEST_SKIP_TEST,
    GTEST_CLEAR_RESULT,
    GTEST_GET_SUITE,
    GTEST_LISTENERS,
    GTEST_GET_SEED,
    /* Variables, which a build with Abseil keeps in another form. */
    GTEST_SHUFFLE_FLAG,
    GTEST_SEED_FLAG,
    GTEST_SYMBOL_COUNT,
};

extern const Framework gtest_framework;

#endif
