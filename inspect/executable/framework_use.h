/* Recognises a test framework in one of a program's files, and whether the library can hook it there. */
#ifndef REPEAT_EXECUTABLE_FRAMEWORK_USE_H
#define REPEAT_EXECUTABLE_FRAMEWORK_USE_H

#include "inspect/executable/executable.h"

typedef enum Framework { FRAMEWORK_CMOCKA, FRAMEWORK_CHECK, FRAMEWORK_COUNT } Framework;

typedef enum Obstacle {
    OBSTACLE_NONE,
    OBSTACLE_STRIPPED,
    OBSTACLE_MISSING_SYMBOL,
    OBSTACLE_ALTERED,
    OBSTACLE_MACHINE,
    OBSTACLE_VERSION,
} Obstacle;

typedef struct FrameworkUse {
    Framework framework;
    const LoadedFile *part;
    bool is_shared;   /* The part is the framework's own library. Otherwise it has the framework built in. */
    bool is_exported; /* The loader can find it. */
    bool needs_patch; /* Its runner is called without the loader. */
    char version[48]; /* Empty when it cannot be told. */
    const char *runner;
    Obstacle obstacle;
    const char *symbol; /* The function that is missing or altered. */
} FrameworkUse;

const char *framework_name(Framework framework);
/* Whether `name`, as a file asks the loader for it, is one of the frameworks' own libraries. */
bool framework_is_library(Framework framework, const char *name);
bool framework_use_find(Framework framework, const LoadedFile *part, FrameworkUse *use);

#endif
