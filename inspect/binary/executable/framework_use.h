/* Recognises a test framework in one of a program's files, and whether the library can hook it there. */
#ifndef REPEAT_BINARY_EXECUTABLE_FRAMEWORK_USE_H
#define REPEAT_BINARY_EXECUTABLE_FRAMEWORK_USE_H

#include "inspect/binary/executable/executable.h"
#include "preload/contract/frameworks/framework.h"

typedef enum Obstacle {
    OBSTACLE_NONE,
    OBSTACLE_STRIPPED,
    OBSTACLE_MISSING_SYMBOL,
    OBSTACLE_ALTERED,
    OBSTACLE_MACHINE,
    OBSTACLE_VERSION,
    OBSTACLE_CONFIGURATION, /* It lacks a feature, or an import by which the library recognises it. */
} Obstacle;

typedef struct FrameworkUse {
    const Framework *framework;
    const LoadedFile *part;
    bool is_shared;   /* The part is the framework's own library. Otherwise it has the framework built in. */
    bool is_exported; /* The loader can find it. */
    bool needs_patch; /* Its runner is called without the loader. */
    char version[VERSION_SIZE]; /* Empty when it cannot be told. */
    const char *runner;
    Obstacle obstacle;
    const char *symbol; /* The function that is missing or altered. */
} FrameworkUse;

bool framework_use_find(const Framework *framework, const LoadedFile *part, const Executable *program,
                        FrameworkUse *use);

#endif
