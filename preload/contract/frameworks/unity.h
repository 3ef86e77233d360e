#ifndef REPEAT_CONTRACT_FRAMEWORKS_UNITY_H
#define REPEAT_CONTRACT_FRAMEWORKS_UNITY_H

#include "preload/contract/frameworks/framework.h"

enum {
    UNITY_RUN_TEST,
    UNITY_RUN_FIXTURE_TEST,
    UNITY_CONCLUDE,
    UNITY_STATE,
    UNITY_FAIL,
    UNITY_FAIL_BEGIN,
    UNITY_SETUP,
    UNITY_TEARDOWN,
    UNITY_SYMBOL_COUNT,
};

extern const Framework unity_framework;

#endif
