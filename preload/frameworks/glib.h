#ifndef REPEAT_FRAMEWORKS_GLIB_H
#define REPEAT_FRAMEWORKS_GLIB_H

#include "preload/frameworks/framework.h"

enum {
    GLIB_RUN,
    GLIB_RUN_SUITE,
    GLIB_INIT,
    GLIB_SET_NONFATAL,
    GLIB_GET_ROOT,
    GLIB_SKIP,
    GLIB_FAIL,
    GLIB_ESSENTIAL_COUNT,
    GLIB_ASSERTION = GLIB_ESSENTIAL_COUNT,
    GLIB_FATAL_ASSERTION,
    GLIB_LOG,
    GLIB_LOG_STRUCTURED,
    GLIB_FREE_SUITE,
    GLIB_SYMBOL_COUNT,
};

extern const Framework glib_framework;

#endif
