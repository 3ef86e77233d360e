#ifndef REPEAT_CONTRACT_FRAMEWORKS_CHECK_H
#define REPEAT_CONTRACT_FRAMEWORKS_CHECK_H

#include "preload/contract/frameworks/framework.h"

enum {
    CHECK_RUN_ALL,
    CHECK_RUN,
    CHECK_RUN_TAGGED,
    CHECK_ADD_CHECKED,
    CHECK_ADD_UNCHECKED,
    CHECK_WAIT_AND_EXIT,
    CHECK_MAJOR,
    CHECK_MINOR,
    CHECK_MICRO,
    CHECK_TAG_LIST,
    CHECK_ASSERT_FAILED,
    CHECK_SYMBOL_COUNT,
};

/* A copy has tags exactly if its runner is CHECK_RUN_TAGGED. */
extern const Framework check_framework;

#endif
