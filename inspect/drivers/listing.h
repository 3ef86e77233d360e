/* The tests of a build folder, as ctest or meson lists them. Nothing is built, and no test is run. */
#ifndef REPEAT_DRIVERS_LISTING_H
#define REPEAT_DRIVERS_LISTING_H

#include "preload/base/vector.h"
#include "preload/contract/drivers.h"

#include <jansson.h>

typedef struct ListedTest {
    const char *name;
    const char *folder;       /* in which it runs */
    Vector(char *) command;   /* without any wrapper that the driver's options add */
    Vector(char *) variables; /* NAME=VALUE */
    DriverTerms terms;
} ListedTest;

typedef Vector(ListedTest) ListedTests;

/* A run of a driver, whose options choose the build folder and the tests, and scale their limits. */
typedef struct DriverCall {
    Driver driver;
    const char *program; /* ctest, or the interpreter that runs meson */
    const char *folder;
    char *const *words;
    bool wants_declarations;
} DriverCall;

/* False when the driver cannot be asked. The list is in `arena`. */
bool driver_list_tests(Arena *arena, const DriverCall *call, ListedTests *tests);

/* Adds the command with which a driver runs `program`, if the build folder around it has such a test. */
bool driver_add_command(Text *command, const char *program);

/* For the files of this folder. */
bool ctest_list_tests(Arena *arena, const DriverCall *call, ListedTests *tests);
bool meson_list_tests(Arena *arena, const DriverCall *call, ListedTests *tests);
/* Listing tests runs the scripts of a folder, so a search must pass over one that others can write to. */
bool listing_trusts(const char *folder);
/* Runs `words` in `folder`. What it printed, or NULL unless that is JSON and it succeeded. */
json_t *listing_run(const char *folder, const char *const *words);
/* Sets the command to a JSON list of strings. False when that is empty. */
bool listing_set_command(Arena *arena, ListedTest *test, const json_t *words);
/* 0 for what is no limit. */
Nanoseconds listing_limit(double seconds);

#endif
